/* Another program that stays connected to sysrepo. It prints a line once it is connected, and when its standard input
 * ends it reads all of running. Its exit status says whether that worked. */
#include <stdio.h>

#include <sysrepo.h>

int main(void)
{
    sr_conn_ctx_t *connection;
    sr_session_ctx_t *session;
    sr_data_t *data;

    sr_log_stderr(SR_LL_ERR);
    if (sr_connect(0, &connection) || sr_session_start(connection, SR_DS_RUNNING, &session))
        return 1;
    puts("connected");
    fflush(stdout);
    while (getchar() != EOF)
        continue;
    if (sr_get_data(session, "/*", 0, 0, 0, &data))
        return 1;
    sr_release_data(data);
    return sr_disconnect(connection);
}
