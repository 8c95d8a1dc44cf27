#include "linux_smb.h"

#include <dirent.h>
#include <fcntl.h>
#include <strings.h>
#include <sys/file.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <climits>
#include <cstdlib>
#include <cstring>
#include <list>

#include "posix.h"

namespace fsmutex::os::smb {
namespace {

constexpr int kFirstPauseMs = 4, kLongestPauseMs = 100;

// The line "2 session 3 share reconnects". It counts those of every SMB mount of this host.
std::string Reconnects() {
  std::string stats = ReadSmallFile("/proc/fs/cifs/Stats");
  size_t end = stats.find(" share reconnects");
  if (end == std::string::npos) return "";
  size_t start = stats.rfind('\n', end) + 1;
  return stats.substr(start, end - start);
}

// A statx with AT_STATX_FORCE_SYNC, which old C libraries lack. Only its effect is wanted.
void RefreshStatus(int fd, const char* path) {
  constexpr int kForceSync = 0x2000, kBasicStats = 0x7ff;
  uint64_t status[32];
  syscall(SYS_statx, fd, path, AT_EMPTY_PATH | kForceSync, kBasicStats, status);
}

// Whether the server lists the path as the file with that number. A stat would go through the open
// handle, and a listing also corrects the names that the client has cached.
Result FindInFolder(const std::string& path, uint64_t inode) {
  char resolved[PATH_MAX];
  std::string real = realpath(path.c_str(), resolved) ? resolved : path;
  size_t name = real.rfind('/') + 1;
  DIR* folder = opendir(real.substr(0, name).c_str());
  if (!folder)
    return errno == ENOENT || errno == ESTALE ? Result{kLost} : Result{-errno, "opendir"};
  Result result{kLost};
  errno = 0;
  while (dirent* entry = readdir(folder)) {
    if (strcasecmp(entry->d_name, real.c_str() + name) != 0) continue;
    if (entry->d_ino == inode) result = {};
  }
  if (errno != 0 && errno != ENOENT) result = {-errno, "readdir"};
  closedir(folder);
  return result;
}

// The process's one descriptor for a file. One that may write and one that may not have different
// handles on the server, and so exclude each other as two processes do.
struct Handle {
  FileId id{};
  int access = 0;
  int fd = -1;
  std::string reconnects;  // As they stood before it was opened.
  int users = 0;           // Guarded by the table's mutex.

  std::mutex mutex;  // Guards the rest, and the lock on `fd`.
  int holders = 0;
  bool exclusive = false;

  bool IsCurrent() const { return reconnects == Reconnects(); }
};

// Never destroyed: detached threads use it while the process exits. The mutex is also held while a
// handle is opened or closed, since the close of an old one would drop the lock of a new one.
struct Table {
  std::mutex mutex;
  std::list<Handle> handles;
}& table = *new Table;

class Use final : public SharedHandle {
 public:
  explicit Use(Handle& handle) : handle_(handle) { handle_.users++; }

  Result Lock(bool exclusive, bool wait) override {
    Result result = TryLock(exclusive);
    // The handle has died with its connection, so the file must be opened again.
    if (!handle_.IsCurrent()) {
      Unlock();
      return {kLost};
    }
    if (!wait || !result.is(kBusy)) return result;
    usleep(pause_ms_ * 1000);  // An interrupt ends it.
    pause_ms_ = std::min(2 * pause_ms_, kLongestPauseMs);
    return {kInterrupted};
  }

  void Unlock() override {
    std::lock_guard<std::mutex> guard(handle_.mutex);
    if (holds_ && --handle_.holders == 0) flock(handle_.fd, LOCK_UN);
    holds_ = false;
  }

  Result CheckName(const std::string& path) override {
    RefreshStatus(handle_.fd, "");
    struct stat status;
    if (Stat(handle_.fd, nullptr, &status, 0) < 0) {
      return errno == ENOENT || errno == ESTALE ? Result{kLost} : Result{-errno, "fstat"};
    }
    // A file that was deleted is listed until everybody has closed it.
    return status.st_nlink == 0 ? Result{kLost} : FindInFolder(path, handle_.id[1]);
  }

  Result CheckLease() override {
    if (!holds_) return {};
    // This always goes to the server, so a connection that has been dropped is made anew.
    int error = Traits(handle_.fd, nullptr) < 0 ? errno : 0;
    if (!handle_.IsCurrent()) return {kLost};
    return error == 0 ? Result{} : Result{-error, "fstatfs"};
  }

  ~Use() override {
    std::lock_guard<std::mutex> guard(table.mutex);
    if (--handle_.users > 0) return;
    close(handle_.fd);
    table.handles.remove_if([](const Handle& handle) { return handle.users == 0; });
  }

 private:
  Result TryLock(bool exclusive) {
    std::lock_guard<std::mutex> guard(handle_.mutex);
    if (handle_.holders > 0) {
      if (exclusive || handle_.exclusive) return {kBusy};
    } else if (flock(handle_.fd, (exclusive ? LOCK_EX : LOCK_SH) | LOCK_NB) < 0) {
      bool busy = errno == EACCES || errno == EWOULDBLOCK || errno == EINTR;
      return busy ? Result{kBusy} : Result{-errno, "flock"};
    }
    handle_.holders++;
    handle_.exclusive = exclusive;
    holds_ = true;
    return {};
  }

  Handle& handle_;
  bool holds_ = false;
  int pause_ms_ = kFirstPauseMs;
};

Result OpenHandle(const File& file, int access) {
  std::string reconnects = Reconnects();
  // Cached reads would pad a file that another host has shortened with zeros. O_DIRECT also keeps
  // the handle apart from those that the program opens for itself.
  int fd = open(file.path.c_str(), access | O_DIRECT | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
  if (fd < 0) return errno == ENOENT || errno == ESTALE ? Result{kLost} : Result{-errno, "open"};
  struct stat status;
  if (Stat(fd, nullptr, &status, 0) < 0 || status.st_ino != file.id[1]) {
    close(fd);
    return {kLost};
  }
  Handle& handle = table.handles.emplace_back();
  handle.id = file.id;
  handle.access = access;
  handle.fd = fd;
  handle.reconnects = reconnects;
  return {};
}

}  // namespace

Result Attach(File& file) {
  int access = file.access & kUnwritable ? O_RDONLY : O_RDWR;
  std::lock_guard<std::mutex> guard(table.mutex);
  Handle* handle = nullptr;
  for (Handle& other : table.handles) {
    if (other.id == file.id && other.access == access) handle = &other;
  }
  if (!handle) {
    Result result = OpenHandle(file, access);
    if (!result.is(kOk)) return result;
    handle = &table.handles.back();
  } else if (!file.has(kNoLock) && !handle->IsCurrent()) {
    // A holder has yet to learn of its loss, and to close the handle.
    return {kBusy};
  }
  file.shared = new Use(*handle);
  file.access &= ~kAppends;
  // Once a file is deleted, nobody can open its name for as long as a waiter has it open.
  file.flags &= ~kRemove;
  return dup3(handle->fd, file.fd, O_CLOEXEC) < 0 ? Result{-errno, "dup"} : Result{};
}

void RefreshName(const std::string& path) {
  FindInFolder(path, 0);
  RefreshStatus(AT_FDCWD, path.c_str());
}

}  // namespace fsmutex::os::smb
