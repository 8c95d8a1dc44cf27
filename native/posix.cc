// Files and their locks on Linux and macOS.
#include "posix.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <climits>
#include <cstdio>
#include <cstdlib>

// macOS had these calls for years before its headers named them.
#if defined(__APPLE__) && !defined(F_OFD_SETLK)
#define F_OFD_SETLK 90
#define F_OFD_SETLKW 91
#define F_OFD_GETLK 92
#endif

namespace fsmutex::os {
namespace {

// An NFS client trusts the names it has cached for up to a minute. Opening their folder makes it
// ask the server whether the folder has changed.
void RefreshNames(const std::string& path) {
  char real[PATH_MAX];
  std::string folder = FolderOf(realpath(path.c_str(), real) ? real : path);
  int fd = Uninterrupted([&] { return open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC); });
  if (fd >= 0) close(fd);
}

bool OnlyWritingIsRefused(int error) {
  return error == EACCES || error == EPERM || error == EROFS || error == EISDIR || error == ETXTBSY;
}

int OpenWidest(File& file) {
  file.created = false;
  file.write_error = 0;
  file.access = file.has(kAppend) ? kAppends : 0;
  // Without O_NONBLOCK, opening a FIFO would hang.
  int common = O_CLOEXEC | O_NOCTTY | O_NONBLOCK;
  if (file.has(kSidecar | kInline)) common |= O_NOFOLLOW;
  if (file.has(kAppend)) common |= O_APPEND;
  auto attempt = [&](int flags) {
    flags |= common;
    return Uninterrupted(
        [&] { return flags & O_CREAT ? Create(file, flags) : open(file.path.c_str(), flags); });
  };
  if (file.has(kFresh)) return attempt(O_RDWR | O_CREAT | O_EXCL);

  // O_CREAT comes second: in a sticky folder it is refused on a file that another user owns.
  int access = file.has(kReadOnly) ? O_RDONLY : O_RDWR;
  int fd = attempt(access);
  if (fd < 0 && errno == ENOENT && file.has(kCreate)) {
    fd = attempt(access | O_CREAT);
    if (fd < 0 && errno == EACCES && (fd = attempt(access)) < 0) errno = EACCES;
  }
  if (file.has(kReadOnly)) file.access |= kUnwritable;
  if (fd >= 0 || !OnlyWritingIsRefused(errno)) return fd;

  file.write_error = errno;
  file.access |= kUnwritable;
  fd = attempt(O_RDONLY);
  if (fd < 0 && errno == ENOENT) errno = file.write_error;
  return fd;
}

// The duplicate shares the caller's lock and position, and stays ours if the caller closes early.
int Duplicate(File& file) {
  int flags = fcntl(file.source, F_GETFL);
  if (flags < 0) return -1;
  file.write_error = 0;
  file.access =
      ((flags & O_ACCMODE) == O_RDONLY ? kUnwritable : 0) | (flags & O_APPEND ? kAppends : 0);
  return fcntl(file.source, F_DUPFD_CLOEXEC, 0);
}

Result Inspect(File& file) {
  struct stat status;
  if (Uninterrupted([&] { return Stat(file.fd, nullptr, &status, 0); }) < 0) {
    return errno == ESTALE ? Result{kLost} : Failure("fstat");
  }
  if (S_ISDIR(status.st_mode) && file.has(kSidecar)) return {kFolder};
  if (!S_ISDIR(status.st_mode) && !S_ISREG(status.st_mode)) return {kSpecial};
  file.id = IdOf(status);
  file.status = StatusOf(status);
  file.id_changes = false;

  // A file can be mounted into a local folder from elsewhere, so ask again when the device changes.
  static std::atomic<uint64_t> local_device{UINT64_MAX};
  if (file.has(kInline) && file.id[0] == local_device) {
    file.traits = kLocal;
    return {};
  }
  file.traits = Uninterrupted([&] { return Traits(file.fd, nullptr); });
  if (file.traits < 0) return errno == ESTALE ? Result{kLost} : Failure("fstatfs");
  file.id_changes = NumbersFollowContent(file.fd);
  if (file.traits == kLocal && !file.id_changes) local_device = file.id[0];
  return {};
}

struct flock Region(const File& file, int type) {
  struct flock region = {};
  region.l_type = static_cast<short>(type);
  region.l_whence = SEEK_SET;
  region.l_start = file.start;
  region.l_len = file.length;
  return region;
}

}  // namespace

Result Open(File& file) {
  file.shared = nullptr;
  if (!file.has(kInline | kCreate | kFresh) && !file.borrowed) RefreshNames(file.path);
  file.fd = file.borrowed ? Duplicate(file) : OpenWidest(file);
  if (file.fd < 0 && errno == ENOENT && file.has(kCreate) && !file.has(kInline)) {
    // The client may be looking into a deleted folder, which another has replaced.
    RefreshNames(file.path);
    file.fd = OpenWidest(file);
  }
  // An SMB client gives EINVAL for a file that it has open and that another host has replaced.
  if (file.fd < 0 && (errno == ENOENT || errno == EINVAL) && !file.has(kInline) && !file.borrowed) {
    int error = errno;
    if (ForgetName(file.path)) {
      file.fd = OpenWidest(file);
    } else {
      errno = error;
    }
  }
  if (file.fd < 0) {
    if (errno == ELOOP && file.has(kSidecar | kInline)) return {kSymlink};
    if (errno == ENXIO) return {kSpecial};
    if (errno == ESTALE) return {kLost};
    if (errno == EWOULDBLOCK) return {kBusy};  // A file server on this host has a lease to recall.
    return Failure(file.borrowed ? "dup" : "open");
  }
  Result result = Inspect(file);
  if (result.is(kOk) && (file.traits & kNetwork)) result = PrepareNetworkFile(file);
  if (!result.is(kOk)) Close(file);
  return result;
}

void Close(File& file) {
  close(file.fd);
  file.fd = -1;
  delete file.shared;
  file.shared = nullptr;
}

Result Lock(const File& file, bool exclusive, bool wait) {
  if (file.shared) return file.shared->Lock(exclusive, wait);
  struct flock region = Region(file, exclusive ? F_WRLCK : F_RDLCK);
  auto call = [&] {
    if (file.has(kFcntl)) return fcntl(file.fd, wait ? F_OFD_SETLKW : F_OFD_SETLK, &region);
    return flock(file.fd, (exclusive ? LOCK_EX : LOCK_SH) | (wait ? 0 : LOCK_NB));
  };
  if ((wait ? call() : Uninterrupted(call)) == 0) return {};
  if (errno == EINTR) return {kInterrupted};
  if (errno == ESTALE) return {kLost};
  if (errno == EWOULDBLOCK || (errno == EACCES && !wait)) return {kBusy};
  // This lock needs a writable descriptor, so the real cause is why there is none.
  if (errno == EBADF && file.write_error != 0) return {-file.write_error, "open"};
  return Failure(file.has(kFcntl) ? "fcntl" : "flock");
}

void Unlock(const File& file) {
  if (file.shared) return file.shared->Unlock();
  struct flock region = Region(file, F_UNLCK);
  Uninterrupted([&] {
    return file.has(kFcntl) ? fcntl(file.fd, F_OFD_SETLK, &region) : flock(file.fd, LOCK_UN);
  });
}

Result TestLock(const File& file, bool exclusive) {
  if (!file.has(kFcntl) || file.shared) {
    Result result = Lock(file, exclusive, false);
    if (result.is(kOk)) Unlock(file);
    return result;
  }
  struct flock region = Region(file, exclusive ? F_WRLCK : F_RDLCK);
  if (Uninterrupted([&] { return fcntl(file.fd, F_OFD_GETLK, &region); }) < 0) {
    return Failure("fcntl");
  }
  return {region.l_type == F_UNLCK ? kOk : kBusy};
}

Result CheckName(const File& file) {
  if (file.shared) return file.shared->CheckName(file.path);
  struct stat status;
  if (file.borrowed) {
    bool open = Uninterrupted([&] { return Stat(file.source, nullptr, &status, 0); }) == 0;
    if (!open) return Failure("fstat");
    return file.id_changes || IdOf(status) == file.id ? Result{} : Result{-EBADF, "fstat"};
  }
  if (file.traits & kNetwork) RefreshNames(file.path);
  if (Uninterrupted([&] { return Stat(AT_FDCWD, file.path.c_str(), &status, 0); }) == 0) {
    struct stat own;
    bool renumbered = file.id_changes && Stat(file.fd, nullptr, &own, 0) == 0;
    return {IdOf(status) == (renumbered ? IdOf(own) : file.id) ? kOk : kLost};
  }
  return errno == ENOENT || errno == ENOTDIR || errno == ESTALE ? Result{kLost} : Failure("stat");
}

void RemoveIfEmpty(const File& file) {
  // A waiter could not tell the deleted file from the next one.
  if (file.id_changes) return;
  struct stat status;
  if (Stat(AT_FDCWD, file.path.c_str(), &status, AT_SYMLINK_NOFOLLOW) < 0) return;
  if (IdOf(status) == file.id && S_ISREG(status.st_mode) && status.st_size == 0 &&
      status.st_nlink == 1) {
    unlink(file.path.c_str());
  }
}

Result Classify(const File& file) {
  const char* path = file.borrowed ? nullptr : file.path.c_str();
  int traits = Uninterrupted([&] { return Traits(file.source, path); });
  return traits < 0 ? Failure("statfs") : Result{traits};
}

bool Identify(const File& file, FileId& id) {
  struct stat status;
  int result = Uninterrupted([&] {
    return file.borrowed ? CachedStat(file.source, &status)
                         : Stat(AT_FDCWD, file.path.c_str(), &status, 0);
  });
  if (result < 0 || (file.borrowed && NumbersFollowContent(file.source))) return false;
  id = IdOf(status);
  return true;
}

// Here node:fs can rename open files.
Result Rename(const File&) { return {-ENOTSUP, "rename"}; }

// Duplicates share their status flags as they do their lock, and O_NONBLOCK means nothing to a
// file.
bool ShareOneLock(int a, int b) {
  int flags = fcntl(a, F_GETFL);
  if (flags != fcntl(b, F_GETFL)) return false;
  fcntl(a, F_SETFL, flags ^ O_NONBLOCK);
  bool shared = fcntl(b, F_GETFL) != flags;
  fcntl(a, F_SETFL, flags);
  return shared;
}

bool Exchange(int a, int b) {
  int spare = fcntl(a, F_DUPFD_CLOEXEC, 0);
  if (spare < 0) return false;
  // This fails on a number above the process's limit, which may have been lowered since the open.
  auto move = [](int from, int onto) {
    return Uninterrupted([&] { return DuplicateOnto(from, onto); }) >= 0;
  };
  bool exchanged = move(b, a) && move(spare, b);
  if (!exchanged) move(spare, a);
  close(spare);
  return exchanged;
}

int DescriptorLimit() {
  struct rlimit limit;
  if (getrlimit(RLIMIT_NOFILE, &limit) < 0) return 1024;
  return static_cast<int>(std::min<rlim_t>(limit.rlim_cur, INT_MAX));
}

void RemoveRecord(const std::string& path) {
  if (unlink(path.c_str()) == 0) rmdir(FolderOf(path).c_str());
}

}  // namespace fsmutex::os
