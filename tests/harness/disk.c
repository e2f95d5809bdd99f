/* Preloaded into a program, to meddle with its writes as the files in the folder TEST_DISK say. Each names a call and,
 * if it likes, the end of a path, such as "rename .csv.new". The call "sync" includes a synchronous write.
 *   "hold"  the call waits, and makes the file "held";
 *   "fail"  it fails with EIO;
 *   "die"   the program is killed just before it. */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(name) *)dlsym(RTLD_NEXT, #name))

static int order(const char *name, int flags)
{
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", getenv("TEST_DISK"), name);
    int before = errno, file = open(path, flags | O_CLOEXEC, 0600);
    errno = before;
    return file;
}

static int is_named(const char *order_name, const char *call, const char *path)
{
    char text[256] = "", name[256], ending[256] = "";
    int file = order(order_name, O_RDONLY);
    if (file < 0)
        return 0;
    int is_read = read(file, text, sizeof text - 1) > 0 && sscanf(text, "%s %s", name, ending) > 0;
    close(file);
    return is_read && !strcmp(name, call) && strlen(path) >= strlen(ending)
        && !strcmp(path + strlen(path) - strlen(ending), ending);
}

/* Says whether the call is to fail. */
static int meddle(const char *call, const char *path)
{
    if (is_named("die", call, path))
        raise(SIGKILL);
    /* A signal cuts the sleep short. sysrepo would take that EINTR for the outcome of its write. */
    int before = errno;
    for (; is_named("hold", call, path); usleep(10000))
        close(order("held", O_WRONLY | O_CREAT));
    errno = before;
    if (!is_named("fail", call, path))
        return 0;
    errno = EIO;
    return 1;
}

static int meddle_with_file(const char *call, int file)
{
    char link[64], path[4096] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    return readlink(link, path, sizeof path - 1) > 0 && meddle(call, path);
}

int fdatasync(int file)
{
    return meddle_with_file("sync", file) ? -1 : REAL(fdatasync)(file);
}

ssize_t pwrite64(int file, const void *bytes, size_t count, off64_t offset)
{
    int fails = (fcntl(file, F_GETFL) & O_DSYNC && meddle_with_file("sync", file)) || meddle_with_file("write", file);
    return fails ? -1 : REAL(pwrite64)(file, bytes, count, offset);
}

int rename(const char *from, const char *to)
{
    return meddle("rename", from) ? -1 : REAL(rename)(from, to);
}

int linkat(int from_folder, const char *from, int to_folder, const char *to, int flags)
{
    return meddle("link", from) ? -1 : REAL(linkat)(from_folder, from, to_folder, to, flags);
}

int unlink(const char *path)
{
    return meddle("unlink", path) ? -1 : REAL(unlink)(path);
}

int connect(int file, const struct sockaddr *address, socklen_t length)
{
    int fails = address->sa_family == AF_UNIX && meddle("connect", ((const struct sockaddr_un *)address)->sun_path);
    return fails ? -1 : REAL(connect)(file, address, length);
}

/* The datastore plugin sends its requests by this call. They are named like "send commit/kea-dhcp4-server". */
ssize_t send(int file, const void *bytes, size_t count, int flags)
{
    char line[128] = "", verb[128], module[128], name[256];
    memcpy(line, bytes, count < sizeof line ? count : sizeof line - 1);
    if (sscanf(line, "%s %*d %s", verb, module) == 2 && sprintf(name, "%s/%s", verb, module) > 0 && meddle("send", name))
        return -1;
    return REAL(send)(file, bytes, count, flags);
}

/* sysrepo logs a commit's notification by this call, once all is stored and before it tells its subscribers. */
ssize_t writev(int file, const struct iovec *pieces, int count)
{
    return meddle("writev", ".") ? -1 : REAL(writev)(file, pieces, count);
}
