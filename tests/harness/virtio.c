/* Preloaded into a program, to make each network interface that has a driver pass for a virtio card. */
#include <dlfcn.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <string.h>

int ioctl(int file, unsigned long request, struct ifreq *argument)
{
    int status = ((__typeof__(ioctl) *)dlsym(RTLD_NEXT, "ioctl"))(file, request, argument);
    struct ethtool_drvinfo *info = status == 0 && request == SIOCETHTOOL ? (void *)argument->ifr_data : NULL;
    if (info && info->cmd == ETHTOOL_GDRVINFO)
        strcpy(info->driver, "virtio_net");
    return status;
}
