/* Preloaded into sysrepocfg, to make it another program that uses the datastore. TEST_ROLE says what it does with the
 * DHCPv4 module, and its files are in the folder TEST_STRANGER.
 *
 *   lock       locks it.
 *   subscribe  subscribes to it and never answers. It makes the file "asked" when a commit reaches it.
 *   listen     subscribes to it, and adds a line to "events" for each event, with the number of changed reservations.
 *              It vetoes while there is a file "veto".
 *
 * It makes the file "ready" once it has done that, and then waits to be killed. */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MODULE "kea-dhcp4-server"

int sr_lock(void *session, const char *module, unsigned timeout);
int sr_module_change_subscribe(void *session, const char *module, const char *xpath, void *callback, void *state,
    unsigned priority, unsigned options, void **subscription);
int sr_get_changes_iter(void *session, const char *xpath, void **iterator);
int sr_get_change_tree_next(void *session, void *iterator, int *operation, void **node, void *, void *, void *);
void sr_free_change_iter(void *iterator);

static void wait_after_making(const char *name)
{
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", getenv("TEST_STRANGER"), name);
    close(open(path, O_WRONLY | O_CREAT, 0600));
    for (;;)
        pause();
}

static int never_answer(void)
{
    wait_after_making("asked");
    return 0;
}

static int note_event(void *session, unsigned id, const char *module, const char *xpath, int event)
{
    static const char *const names[] = {"update", "change", "done", "abort"};
    (void)id, (void)module, (void)xpath;
    void *iterator, *node;
    int operation, count = 0;
    if (sr_get_changes_iter(session, "/" MODULE ":config//host", &iterator))
        abort();
    while (!sr_get_change_tree_next(session, iterator, &operation, &node, NULL, NULL, NULL))
        count++;
    sr_free_change_iter(iterator);

    char path[4096];
    snprintf(path, sizeof path, "%s/events", getenv("TEST_STRANGER"));
    FILE *events = fopen(path, "a");
    fprintf(events, "%s %d\n", names[event], count);
    fclose(events);
    snprintf(path, sizeof path, "%s/veto", getenv("TEST_STRANGER"));
    return event == 1 && !access(path, F_OK);
}

int sr_session_start(void *connection, int datastore, void **session)
{
    __typeof__(sr_session_start) *real = dlsym(RTLD_NEXT, "sr_session_start");
    int code = real(connection, datastore, session);
    /* `nestor sysrepocfg` has this library too, before it starts the tool. */
    if (code || strcmp(program_invocation_short_name, "sysrepocfg"))
        return code;

    void *subscription = NULL;
    if (!strcmp(getenv("TEST_ROLE"), "lock"))
        code = sr_lock(*session, MODULE, 0);
    else if (!strcmp(getenv("TEST_ROLE"), "listen"))
        code = sr_module_change_subscribe(*session, MODULE, NULL, note_event, NULL, 0, 0, &subscription);
    else
        code = sr_module_change_subscribe(*session, MODULE, NULL, never_answer, NULL, 0, 0, &subscription);
    if (!code)
        wait_after_making("ready");
    return code;
}
