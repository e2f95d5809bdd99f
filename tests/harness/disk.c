/* Preloaded into a program, to meddle with its writes as the files in the folder TEST_DISK say:
 *   "hold"  while it exists, a sync or a synchronous write waits, and makes the file "held";
 *   "die"   the program is killed just before the call that this names, such as "rename .csv.new". */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>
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

static void hold(void)
{
    for (int file; (file = order("hold", O_RDONLY)) >= 0; usleep(10000)) {
        close(file);
        close(order("held", O_WRONLY | O_CREAT));
    }
}

static void die_before(const char *call, const char *path)
{
    char text[256] = "", name[256], ending[256];
    int file = order("die", O_RDONLY);
    if (file < 0)
        return;
    if (read(file, text, sizeof text - 1) > 0 && sscanf(text, "%s %s", name, ending) == 2 && !strcmp(name, call)
        && strlen(path) >= strlen(ending) && !strcmp(path + strlen(path) - strlen(ending), ending))
        raise(SIGKILL);
    close(file);
}

int fdatasync(int file)
{
    hold();
    return REAL(fdatasync)(file);
}

ssize_t pwrite64(int file, const void *bytes, size_t count, off64_t offset)
{
    if (fcntl(file, F_GETFL) & O_DSYNC)
        hold();
    return REAL(pwrite64)(file, bytes, count, offset);
}

int rename(const char *from, const char *to)
{
    die_before("rename", from);
    return REAL(rename)(from, to);
}

int linkat(int from_folder, const char *from, int to_folder, const char *to, int flags)
{
    die_before("link", from);
    return REAL(linkat)(from_folder, from, to_folder, to, flags);
}

int unlink(const char *path)
{
    die_before("unlink", path);
    return REAL(unlink)(path);
}

/* sysrepo logs a commit's notification by this call, once all is stored and before it tells its subscribers. */
ssize_t writev(int file, const struct iovec *pieces, int count)
{
    die_before("writev", ".");
    return REAL(writev)(file, pieces, count);
}
