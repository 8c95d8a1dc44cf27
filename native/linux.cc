// What Linux does in its own way.
#include <fcntl.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <cerrno>
#include <cinttypes>
#include <cstdio>
#include <utility>

#include "linux_smb.h"
#include "posix.h"

namespace fsmutex::os {
namespace {

std::string ReadLink(const char* path) {
  char text[64];
  ssize_t size = readlink(path, text, sizeof text);
  return size > 0 ? std::string(text, size) : "";
}

// Before it renames over a name that is open, the NFS client moves that name out of the way, and a
// crash between the two would leave no file. So have the file open by a second name. Unlinking that
// has the client hide it, and delete it at the close.
void OpenBySecondName(File& file) {
  // The same for a file and its temporary one, so that a crash leaves one to clear up.
  size_t end = file.has(kFresh) ? file.path.rfind(".lock.") : std::string::npos;
  std::string alias = file.path.substr(0, end) + ".lock.link";
  unlink(alias.c_str());
  if (link(file.path.c_str(), alias.c_str()) < 0) return;
  int fd = open(alias.c_str(), O_RDWR | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
  unlink(alias.c_str());
  struct stat status;
  if (fd < 0) return;
  if (Stat(fd, nullptr, &status, 0) == 0 && status.st_ino == file.id[1]) std::swap(fd, file.fd);
  close(fd);
}

}  // namespace

std::string ReadSmallFile(const std::string& path) {
  int fd = open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (fd < 0) return "";
  char text[2048];
  ssize_t size = read(fd, text, sizeof text);
  close(fd);
  return size > 0 ? std::string(text, size - 1) : "";  // Less the newline.
}

int Stat(int fd, const char* path, struct stat* status, int flags) {
#if (defined(__x86_64__) && defined(__LP64__)) || defined(__aarch64__)
  // glibc has had these as functions only since 2.33.
  return static_cast<int>(path ? syscall(SYS_newfstatat, fd, path, status, flags)
                               : syscall(SYS_fstat, fd, status));
#else
  return path ? fstatat(fd, path, status, flags) : fstat(fd, status);
#endif
}

int CachedStat(int fd, struct stat* status) {
#ifdef SYS_statx
  // The kernel's struct statx and its flags, which the headers of older C libraries lack.
  struct {
    uint64_t before[4], ino, between[12];
    uint32_t dev_major, dev_minor;
    uint64_t after[14];
  } cached;
  constexpr int kEmptyPath = 0x1000, kDontSync = 0x4000, kWantInode = 0x100;
  if (syscall(SYS_statx, fd, "", kEmptyPath | kDontSync, kWantInode, &cached) == 0) {
    status->st_dev = makedev(cached.dev_major, cached.dev_minor);
    status->st_ino = cached.ino;
    return 0;
  }
#endif
  return Stat(fd, nullptr, status, 0);
}

int Traits(int fd, const char* path) {
  struct statfs system;
  if ((path ? statfs(path, &system) : fstatfs(fd, &system)) < 0) return -1;
  // A file system that is not listed counts as slow, which costs speed and nothing else.
  switch (static_cast<uint32_t>(system.f_type)) {
    case 0xEF53:      // ext2, ext3, ext4
    case 0x58465342:  // XFS
    case 0x9123683E:  // Btrfs
    case 0x2FC12FC1:  // ZFS
    case 0xF2F52010:  // F2FS
    case 0xCA451A4E:  // bcachefs
    case 0x794C7630:  // overlayfs
    case 0x01021994:  // tmpfs
    case 0x858458F6:  // ramfs
    case 0x73717368:  // SquashFS
    case 0xE0F5E1E2:  // EROFS
    case 0x24051905:  // UBIFS
    case 0x4D44:      // FAT
    case 0x2011BAB0:  // exFAT
      return kLocal;
    case 0x6969:  // NFS
      return kNetwork;
    case 0xFF534D42:  // CIFS
    case 0xFE534D42:  // SMB2
      return kNetwork | kSmb;
    default:
      return 0;
  }
}

bool NumbersFollowContent(int) { return false; }

// NFS tells of a revoked lock only by failing I/O that reaches the server, so read past the cache.
Result CheckLease(const File& file) {
  if (file.shared) return file.shared->CheckLease();
  if (!(file.traits & kNetwork)) return {};
  int flags = fcntl(file.fd, F_GETFL);
  // The caller's own writes share these flags, and its descriptor may not allow a read.
  if (file.borrowed && ((flags & O_APPEND) || (flags & O_ACCMODE) == O_WRONLY)) return {};
  // NFS refuses O_DIRECT beside O_APPEND. A folder refuses it too, and its locks are local.
  if (fcntl(file.fd, F_SETFL, (flags & ~O_APPEND) | O_DIRECT) < 0) return {};
  char byte;
  int error = pread(file.fd, &byte, 1, file.start) < 0 ? errno : 0;
  fcntl(file.fd, F_SETFL, flags);
  if (error == EIO || error == ESTALE || error == EBADF) return {kLost};
  return error == 0 ? Result{} : Result{-error, "read"};
}

Result PrepareNetworkFile(File& file) {
  struct stat status;
  if (Stat(file.fd, nullptr, &status, 0) < 0) return {-errno, "fstat"};
  // No client sends the lock of a folder to its server.
  if (S_ISDIR(status.st_mode)) return {file.has(kNoLock) ? kOk : kHostOnly};
  if (file.traits & kSmb)
    return file.borrowed || file.length > 0 || file.start > 0 ? Result{kHostOnly}
                                                              : smb::Attach(file);
  if (file.has(kReplaceable)) OpenBySecondName(file);
  return {};
}

bool ForgetName(const std::string& path) {
  int traits = Traits(-1, path.substr(0, path.rfind('/') + 1).c_str());
  if (traits < 0 || !(traits & kSmb)) return false;
  smb::RefreshName(path);
  return true;
}

int DuplicateOnto(int from, int onto) { return dup3(from, onto, O_CLOEXEC); }

void NameThread(const char* name) { prctl(PR_SET_NAME, name); }

std::vector<int> SpareSignals() {
  // Runtimes take real-time signals from both ends of the range; these are from its middle.
  std::vector<int> signals(12);
  int next = SIGRTMIN + 20;
  for (int& spare : signals) spare = next--;
  return signals;
}

PidSpace OwnPidSpace() {
  // A /proc that was mounted in another PID namespace would describe other processes.
  if (ReadLink("/proc/self") != std::to_string(getpid())) return {};
  // A time namespace shifts the start times that /proc shows.
  return {ReadSmallFile("/proc/sys/kernel/random/boot_id"),
          ReadLink("/proc/self/ns/pid") + ReadLink("/proc/self/ns/time")};
}

int64_t ProcessStart(int pid) {
  std::string status = ReadSmallFile("/proc/" + std::to_string(pid) + "/stat");
  size_t name_end = status.rfind(')');
  char state;
  int threads;
  int64_t start;
  // Fields 3, 20 and 22 of proc(5).
  if (name_end == std::string::npos ||
      sscanf(status.c_str() + name_end,
             ") %c %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %d %*s %" SCNd64,
             &state, &threads, &start) != 3) {
    return kill(pid, 0) < 0 && errno == ESRCH ? kProcessGone : kProcessHidden;
  }
  // The first thread turns zombie while others may still be finishing a write.
  return state == 'Z' && threads <= 1 ? kProcessGone : start;
}

}  // namespace fsmutex::os
