/* The sysrepo datastore plugin of Nestor's modules.
 *
 * sysrepo loads plugins from one fixed folder, so every build of Nestor on a host shares this file. It therefore knows
 * nothing of how data is kept: it turns trees into JSON and back, and passes each call on. In Nestor's own processes the
 * call goes to a function that they register. Any other program gets a child, `nestor datastore-helper`.
 *
 * storage/src/plugin/ is the other end. A change to the requests needs a new file name and plugin name. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <sysrepo.h>
#include <sysrepo/plugins_datastore.h>

#define NAME "Nestor DS 1"
#define DATABASE "nestor.db"
#define PROGRAM_LINK "nestor-program"

/* Returns a sysrepo error code. The reply, which is data or else an error's message, is the caller's to free. */
typedef int (*handler)(const char *verb, int datastore, const char *module, const char *text, char **reply);

static handler own_handler;

void nestor_register_handler(handler function)
{
    own_handler = function;
}

/* There is one for each sysrepo connection. The child starts at the first request. */
struct helper {
    pthread_mutex_t lock;
    pid_t child;
    int socket;
    FILE *replies;
};

/* sysrepo makes no state for a connection that is older than the first module that uses this plugin. */
static struct helper spare_helper = {.lock = PTHREAD_MUTEX_INITIALIZER};

static sr_error_info_t *failure(sr_error_t code, const char *message)
{
    sr_error_info_t *error = NULL;
    srplg_log_errinfo(&error, "Nestor", NULL, code, "%s", message);
    return error;
}

static int fail_with(char **reply, const char *what, int number)
{
    if (asprintf(reply, "%s: %s", what, strerror(number)) < 0)
        *reply = NULL;
    return SR_ERR_SYS;
}

/* The repository's link names the build that uses it. Any member of the group sysrepo can replace that link, so it
 * counts only if root or this user has made it. */
static const char *find_program(char *path, size_t size)
{
    struct stat link;
    snprintf(path, size, "%s/" PROGRAM_LINK, sr_get_repo_path());
    int file = open(path, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    if (file >= 0) {
        int is_trusted = !fstat(file, &link) && (link.st_uid == 0 || link.st_uid == geteuid());
        ssize_t length = is_trusted ? readlinkat(file, "", path, size - 1) : -1;
        close(file);
        if (length > 0) {
            path[length] = '\0';
            if (!access(path, X_OK))
                return path;
        }
    }
    return access("/usr/local/bin/nestor", X_OK) ? "/usr/bin/nestor" : "/usr/local/bin/nestor";
}

static void stop_helper(struct helper *helper)
{
    if (!helper->replies)
        return;
    /* Closing is not enough if this program has forked. */
    shutdown(helper->socket, SHUT_RDWR);
    fclose(helper->replies);
    helper->replies = NULL;
    while (helper->child > 0 && waitpid(helper->child, NULL, 0) < 0 && errno == EINTR)
        continue;
}

static int start_helper(struct helper *helper, char **reply)
{
    char path[PATH_MAX];
    const char *program = find_program(path, sizeof path);
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends))
        return fail_with(reply, "cannot make a socket", errno);
    helper->socket = ends[0];
    helper->child = 0;
    helper->replies = fdopen(ends[0], "r");
    if (!helper->replies) {
        close(ends[0]);
        close(ends[1]);
        return fail_with(reply, "cannot make a socket", ENOMEM);
    }

    char *arguments[] = {"nestor", "datastore-helper", (char *)sr_get_repo_path(), NULL};
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDIN_FILENO);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
    int number = posix_spawn(&helper->child, program, &actions, NULL, arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    close(ends[1]);
    if (number) {
        helper->child = 0;
        stop_helper(helper);
        return fail_with(reply, program, number);
    }
    return SR_ERR_OK;
}

static int send_all(int socket, const char *bytes, size_t length)
{
    while (length > 0) {
        ssize_t sent = send(socket, bytes, length, MSG_NOSIGNAL);
        if (sent < 0 && errno != EINTR)
            return -1;
        if (sent > 0) {
            bytes += sent;
            length -= (size_t)sent;
        }
    }
    return 0;
}

static int receive_all(FILE *replies, char *bytes, size_t length)
{
    while (length > 0) {
        clearerr(replies);
        size_t received = fread(bytes, 1, length, replies);
        if (received < length && (feof(replies) || errno != EINTR))
            return -1;
        bytes += received;
        length -= received;
    }
    return 0;
}

/* A request is the line "VERB DATASTORE MODULE THREAD LENGTH", and that many bytes. A reply is a code of 3 digits and a
 * length of 12, and that many bytes. */
static int exchange(struct helper *helper, const char *verb, int datastore, const char *module, const char *text,
    char **reply)
{
    char line[512], head[16] = "";
    int code;
    size_t length;
    snprintf(line, sizeof line, "%s %d %s %ld %zu\n", verb, datastore, module, (long)gettid(), strlen(text));
    int is_answered = !send_all(helper->socket, line, strlen(line)) && !send_all(helper->socket, text, strlen(text))
        && !receive_all(helper->replies, head, sizeof head - 1) && sscanf(head, "%3d%12zu", &code, &length) == 2;
    *reply = is_answered ? calloc(1, length + 1) : NULL;
    if (*reply && !receive_all(helper->replies, *reply, length))
        return code;
    free(*reply);
    stop_helper(helper);
    if (!strcmp(verb, "commit"))
        return fail_with(reply, "nestor datastore-helper has not answered; see nestor history for the outcome", EPIPE);
    return fail_with(reply, "nestor datastore-helper has not answered", EPIPE);
}

/* `reply` may be null. */
static sr_error_info_t *ask(void *state, const char *verb, sr_datastore_t datastore, const struct lys_module *module,
    const char *text, char **reply)
{
    struct helper *helper = state ? state : &spare_helper;
    char *answer = NULL;
    int code;
    if (own_handler) {
        code = own_handler(verb, (int)datastore, module->name, text, &answer);
    } else {
        pthread_mutex_lock(&helper->lock);
        code = helper->replies ? SR_ERR_OK : start_helper(helper, &answer);
        if (!code)
            code = exchange(helper, verb, (int)datastore, module->name, text, &answer);
        pthread_mutex_unlock(&helper->lock);
    }
    sr_error_info_t *error = NULL;
    if (!answer)
        error = failure(SR_ERR_NO_MEMORY, "out of memory");
    else if (code)
        error = failure((sr_error_t)code, answer);
    if (!error && reply)
        *reply = answer;
    else
        free(answer);
    return error;
}

static sr_error_info_t *ask_about_access(void *state, const char *verb, sr_datastore_t datastore,
    const struct lys_module *module, const char *owner, const char *group, mode_t mode)
{
    char text[1024];
    snprintf(text, sizeof text, "%s:%s:%o", owner ? owner : "", group ? group : "", (unsigned)mode);
    return ask(state, verb, datastore, module, text, NULL);
}

static sr_error_info_t *install(const struct lys_module *module, sr_datastore_t datastore, const char *owner,
    const char *group, mode_t mode, void *state)
{
    return ask_about_access(state, "install", datastore, module, owner, group, mode);
}

static sr_error_info_t *uninstall(const struct lys_module *module, sr_datastore_t datastore, void *state)
{
    return ask(state, "uninstall", datastore, module, "", NULL);
}

static sr_error_info_t *init(const struct lys_module *module, sr_datastore_t datastore, void *state)
{
    return ask(state, "init", datastore, module, "", NULL);
}

static sr_error_info_t *conn_init(sr_conn_ctx_t *connection, void **state)
{
    (void)connection;
    struct helper *helper = calloc(1, sizeof *helper);
    if (!helper)
        return failure(SR_ERR_NO_MEMORY, "out of memory");
    pthread_mutex_init(&helper->lock, NULL);
    *state = helper;
    return NULL;
}

static void conn_destroy(sr_conn_ctx_t *connection, void *state)
{
    (void)connection;
    struct helper *helper = state;
    if (!helper)
        return;
    stop_helper(helper);
    pthread_mutex_destroy(&helper->lock);
    free(helper);
}

/* No path can name an entry whose key has both kinds of quotation mark. sysrepo would store it, and then crash. */
static int has_unquotable_key(const struct lyd_node *siblings)
{
    for (const struct lyd_node *node = siblings; node; node = node->next) {
        int is_named_by_value = node->schema && (lysc_is_key(node->schema) || node->schema->nodetype == LYS_LEAFLIST);
        const char *value = is_named_by_value ? lyd_get_value(node) : "";
        if ((strchr(value, '\'') && strchr(value, '"')) || has_unquotable_key(lyd_child(node)))
            return 1;
    }
    return 0;
}

/* Only what somebody has set is stored. That is not taken from the diff, which can lack a part of an edit. */
static sr_error_info_t *store_prepare(const struct lys_module *module, sr_datastore_t datastore, sr_cid_t connection,
    uint32_t session, const struct lyd_node *diff, const struct lyd_node *data, void *state)
{
    (void)connection, (void)session;
    if (has_unquotable_key(diff))
        return failure(SR_ERR_VALIDATION_FAILED, "a key or a leaf-list's value cannot hold both ' and \"");
    char *json = NULL;
    if (data && lyd_print_mem(&json, data, LYD_JSON, LYD_PRINT_SIBLINGS | LYD_PRINT_SHRINK))
        return failure(SR_ERR_LY, ly_last_logmsg());
    sr_error_info_t *error = ask(state, "prepare", datastore, module, json ? json : "{}", NULL);
    free(json);
    return error;
}

static sr_error_info_t *store_commit(const struct lys_module *module, sr_datastore_t datastore, sr_cid_t connection,
    uint32_t session, const struct lyd_node *diff, const struct lyd_node *data, void *state)
{
    (void)connection, (void)session, (void)diff, (void)data;
    return ask(state, "commit", datastore, module, "", NULL);
}

static sr_error_info_t *load(const struct lys_module *module, sr_datastore_t datastore, sr_cid_t connection,
    uint32_t session, const char **xpaths, uint32_t xpath_count, void *state, struct lyd_node **data)
{
    (void)connection, (void)session;
    *data = NULL;
    char *selection = NULL, *json = NULL;
    size_t length;
    FILE *stream = open_memstream(&selection, &length);
    if (!stream)
        return failure(SR_ERR_NO_MEMORY, "out of memory");
    for (uint32_t index = 0; index < xpath_count; index++)
        fprintf(stream, "%s%s", index ? " | " : "", xpaths[index]);
    if (fclose(stream))
        return failure(SR_ERR_NO_MEMORY, "out of memory");
    sr_error_info_t *error = ask(state, "load", datastore, module, selection, &json);
    free(selection);
    if (error)
        return error;

    /* The data was valid when it was stored. Nodes of a module that has since been removed are passed over. */
    uint32_t options = LYD_PARSE_STORE_ONLY | LYD_PARSE_WHEN_TRUE | LYD_PARSE_NO_NEW;
    if (lyd_parse_data_mem(module->ctx, json, LYD_JSON, options, 0, data)
        || lyd_new_implicit_module(data, module, LYD_IMPLICIT_NO_STATE, NULL)) {
        error = failure(SR_ERR_LY, ly_last_logmsg());
        lyd_free_all(*data);
        *data = NULL;
    }
    free(json);
    return error;
}

static sr_error_info_t *copy(const struct lys_module *module, sr_datastore_t target, sr_datastore_t source, void *state)
{
    char text[16];
    snprintf(text, sizeof text, "%d", (int)source);
    return ask(state, "copy", target, module, text, NULL);
}

static sr_error_info_t *candidate_modified(const struct lys_module *module, void *state, int *is_modified)
{
    char *reply = NULL;
    sr_error_info_t *error = ask(state, "is-modified", SR_DS_CANDIDATE, module, "", &reply);
    if (!error)
        *is_modified = !strcmp(reply, "true");
    free(reply);
    return error;
}

static sr_error_info_t *candidate_reset(const struct lys_module *module, void *state)
{
    return ask(state, "reset", SR_DS_CANDIDATE, module, "", NULL);
}

static sr_error_info_t *access_set(const struct lys_module *module, sr_datastore_t datastore, const char *owner,
    const char *group, mode_t mode, void *state)
{
    return ask_about_access(state, "set-access", datastore, module, owner, group, mode);
}

static sr_error_info_t *access_get(const struct lys_module *module, sr_datastore_t datastore, void *state, char **owner,
    char **group, mode_t *mode)
{
    char *reply = NULL;
    sr_error_info_t *error = ask(state, "get-access", datastore, module, "", &reply);
    if (error)
        return error;
    char user_name[256], group_name[256];
    unsigned bits;
    int count = sscanf(reply, "%255[^:]:%255[^:]:%o", user_name, group_name, &bits);
    free(reply);
    if (count != 3)
        return failure(SR_ERR_INTERNAL, "cannot tell who owns " DATABASE);
    if (owner)
        *owner = strdup(user_name);
    if (group)
        *group = strdup(group_name);
    if (mode)
        *mode = bits;
    return NULL;
}

/* sysrepo asks this before every operation, and the file's permissions are the answer. */
static sr_error_info_t *access_check(const struct lys_module *module, sr_datastore_t datastore, void *state,
    int *may_read, int *may_write)
{
    (void)module, (void)datastore, (void)state;
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/" DATABASE, sr_get_repo_path());
    /* Any other fault is for the operation itself to report, or its data would be left out in silence. */
    if (may_read)
        *may_read = !faccessat(AT_FDCWD, path, R_OK, AT_EACCESS) || errno != EACCES;
    if (may_write)
        *may_write = !faccessat(AT_FDCWD, path, W_OK, AT_EACCESS) || errno != EACCES;
    return NULL;
}

static sr_error_info_t *last_modif(const struct lys_module *module, sr_datastore_t datastore, void *state,
    struct timespec *time)
{
    char *reply = NULL;
    sr_error_info_t *error = ask(state, "last-change", datastore, module, "", &reply);
    if (!error)
        *time = (struct timespec){.tv_sec = (time_t)strtoll(reply, NULL, 10)};
    free(reply);
    return error;
}

SRPLG_DATASTORE = {
    .name = NAME,
    .install_cb = install,
    .uninstall_cb = uninstall,
    .init_cb = init,
    .conn_init_cb = conn_init,
    .conn_destroy_cb = conn_destroy,
    .store_prepare_cb = store_prepare,
    .store_commit_cb = store_commit,
    .load_cb = load,
    .copy_cb = copy,
    .candidate_modified_cb = candidate_modified,
    .candidate_reset_cb = candidate_reset,
    .access_set_cb = access_set,
    .access_get_cb = access_get,
    .access_check_cb = access_check,
    .last_modif_cb = last_modif,
};
