/* Preloaded, this makes every file system look like NFS. With CRASH_AFTER_LINK, the process dies
 * once it has made a hard link. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <linux/magic.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <unistd.h>

int fstatfs64(int fd, struct statfs64* system) {
  int result = (int)syscall(SYS_fstatfs, fd, system);
  system->f_type = NFS_SUPER_MAGIC;
  return result;
}

int statfs64(const char* path, struct statfs64* system) {
  int result = (int)syscall(SYS_statfs, path, system);
  system->f_type = NFS_SUPER_MAGIC;
  return result;
}

/* Only NFS takes an O_DIRECT read that is not aligned. */
int control(int fd, int command, long argument) __asm__("fcntl");
int control64(int fd, int command, long argument) __asm__("fcntl64")
    __attribute__((alias("fcntl")));

int control(int fd, int command, long argument) {
  if (command == F_SETFL) argument &= ~O_DIRECT;
  return (int)syscall(SYS_fcntl, fd, command, argument);
}

int link(const char* from, const char* to) {
  int result = linkat(AT_FDCWD, from, AT_FDCWD, to, 0);
  if (getenv("CRASH_AFTER_LINK")) raise(SIGKILL);
  return result;
}
