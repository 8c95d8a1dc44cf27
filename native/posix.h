// What the posix files share, and the little that they need from linux.cc or darwin.cc.
#pragma once

#include <sys/stat.h>

#include <cerrno>
#include <vector>

#include "os.h"

namespace fsmutex::os {

inline Result Failure(const char* syscall) { return {-errno, syscall}; }

template <typename Call>
int Uninterrupted(Call call) {
  int result;
  do result = call();
  while (result < 0 && errno == EINTR);
  return result;
}

inline FileId IdOf(const struct stat& status) {
  return {static_cast<uint64_t>(status.st_dev), static_cast<uint64_t>(status.st_ino), 0};
}

inline std::string FolderOf(const std::string& path) { return path.substr(0, path.rfind('/') + 1); }

inline Status StatusOf(const struct stat& status) {
  return {status.st_uid, status.st_gid, status.st_mode & 07777u};
}

// open with O_CREAT. The new file is open to nobody who may not use its original or guarded file.
int Create(File& file, int flags);

// fstatat, or fstat where `path` is null.
int Stat(int fd, const char* path, struct stat* status, int flags);

// The device and number of an open file, from the kernel's cache where it can. -1 on failure.
int CachedStat(int fd, struct stat* status);

// The Traits of the file system of `path`, or of `fd` where that is null; -1 and errno on failure.
int Traits(int fd, const char* path);

// Whether the file system gives all empty files one number, and another once they have content.
bool NumbersFollowContent(int fd);

// Does what the client of a file server needs before an open file is locked.
Result PrepareNetworkFile(File& file);

// Has a client forget what it knows of the path, where opening its folder is not enough for that.
// Returns false on any other file system.
bool ForgetName(const std::string& path);

// dup2, with the copy closed on exec.
int DuplicateOnto(int from, int onto);

// On Linux alone: the beginning of a file in /proc, or nothing.
std::string ReadSmallFile(const std::string& path);

void NameThread(const char* name);

// Signals that programs seldom use, best first.
std::vector<int> SpareSignals();

}  // namespace fsmutex::os
