/* Preloaded, this pauses before each change of a file's access, until the server on the Unix socket
 * PAUSE_SOCKET hangs up. */
#define _GNU_SOURCE
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <sys/xattr.h>
#include <unistd.h>

static void pause_for_test(void) {
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  strncpy(address.sun_path, getenv("PAUSE_SOCKET"), sizeof address.sun_path - 1);
  int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
  if (connect(fd, (struct sockaddr*)&address, sizeof address) < 0) abort();
  char byte;
  while (read(fd, &byte, 1) < 0 && errno == EINTR) continue;
  close(fd);
}

int fchown(int fd, uid_t uid, gid_t gid) {
  pause_for_test();
  return (int)syscall(SYS_fchown, fd, uid, gid);
}

int fchmod(int fd, mode_t mode) {
  pause_for_test();
  return (int)syscall(SYS_fchmod, fd, mode);
}

int fsetxattr(int fd, const char* name, const void* value, size_t size, int flags) {
  pause_for_test();
  return (int)syscall(SYS_fsetxattr, fd, name, value, size, flags);
}

int fremovexattr(int fd, const char* name) {
  pause_for_test();
  return (int)syscall(SYS_fremovexattr, fd, name);
}
