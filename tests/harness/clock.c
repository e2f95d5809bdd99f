/* Preloaded into Kea and Nestor, so that both read the time of day from the file named by TEST_CLOCK. */
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <time.h>
#include <dlfcn.h>

static volatile int64_t *seconds;
static int (*real_clock)(clockid_t, struct timespec *);

__attribute__((constructor)) static void attach(void)
{
    real_clock = dlsym(RTLD_NEXT, "clock_gettime");
    seconds = mmap(NULL, sizeof *seconds, PROT_READ, MAP_SHARED, open(getenv("TEST_CLOCK"), O_RDONLY | O_CLOEXEC), 0);
    if (seconds == MAP_FAILED)
        abort();
}

time_t time(time_t *out)
{
    if (!seconds)
        attach();
    if (out)
        *out = *seconds;
    return *seconds;
}

#ifdef WHOLE_CLOCK
/* Kea dates its leases by time() alone, and needs this clock to run for its timers. */
int clock_gettime(clockid_t clock, struct timespec *out)
{
    time_t now = time(NULL);
    if (clock != CLOCK_REALTIME)
        return real_clock(clock, out);
    *out = (struct timespec){.tv_sec = now};
    return 0;
}
#else
/* Kea orders a shared network's subnets by this clock, so it must neither stand still nor step back. */
int gettimeofday(struct timeval *restrict out, void *restrict zone)
{
    static _Thread_local int64_t last;
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    int64_t micros = now.tv_sec * INT64_C(1000000) + now.tv_nsec / 1000;
    last = micros > last ? micros : last + 1;
    *out = (struct timeval){.tv_sec = last / 1000000, .tv_usec = last % 1000000};
    return 0;
}
#endif
