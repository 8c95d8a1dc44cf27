// What macOS does in its own way.
#include <fcntl.h>
#include <signal.h>
#include <sys/mount.h>
#include <sys/proc.h>
#include <sys/sysctl.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>

#include "posix.h"

namespace fsmutex::os {

int Stat(int fd, const char* path, struct stat* status, int flags) {
  return path ? fstatat(fd, path, status, flags) : fstat(fd, status);
}

int CachedStat(int fd, struct stat* status) { return fstat(fd, status); }

int Traits(int fd, const char* path) {
  struct statfs system;
  if ((path ? statfs(path, &system) : fstatfs(fd, &system)) < 0) return -1;
  // A FUSE volume can be mounted as "local" and still hang.
  if (strstr(system.f_fstypename, "fuse")) return 0;
  return (system.f_flags & MNT_LOCAL) ? kLocal : kNetwork;
}

// FAT and exFAT, where a file's number is its first cluster. "lifs" is a wrapper around either.
bool NumbersFollowContent(int fd) {
  struct statfs system;
  if (fstatfs(fd, &system) < 0) return false;
  const std::string type = system.f_fstypename;
  return type == "msdos" || type == "exfat" || type == "lifs";
}

// macOS has no call that tells whether a server still honours a lock.
Result CheckLease(const File&) { return {}; }

// Its NFS client goes by the file and not the name, so Linux's second name would not help a rename.
Result PrepareNetworkFile(File&) { return {}; }

bool ForgetName(const std::string&) { return false; }

int DuplicateOnto(int from, int onto) {
  return dup2(from, onto) < 0 ? -1 : fcntl(onto, F_SETFD, FD_CLOEXEC);
}

void NameThread(const char* name) { pthread_setname_np(name); }

std::vector<int> SpareSignals() { return {SIGIO, SIGURG, SIGEMT, SIGVTALRM}; }

PidSpace OwnPidSpace() {
  char boot[64] = {};
  size_t size = sizeof boot - 1;
  if (sysctlbyname("kern.bootsessionuuid", boot, &size, nullptr, 0) < 0) return {};
  return {boot, ""};
}

int64_t ProcessStart(int pid) {
  int name[] = {CTL_KERN, KERN_PROC, KERN_PROC_PID, pid};
  struct kinfo_proc process = {};
  size_t size = sizeof process;
  if (sysctl(name, 4, &process, &size, nullptr, 0) < 0 || size == 0) {
    return kill(pid, 0) < 0 && errno == ESRCH ? kProcessGone : kProcessHidden;
  }
  if (process.kp_proc.p_stat == SZOMB) return kProcessGone;
  const timeval& start = process.kp_proc.p_starttime;
  return int64_t{start.tv_sec} * 1'000'000 + start.tv_usec;
}

}  // namespace fsmutex::os
