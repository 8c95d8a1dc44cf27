// The little that posix.cc and posix_threads.cc need from linux.cc or darwin.cc.
#pragma once

#include <sys/stat.h>

#include <vector>

#include "os.h"

namespace fsmutex::os {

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

void NameThread(const char* name);

// Signals that programs seldom use, best first.
std::vector<int> SpareSignals();

}  // namespace fsmutex::os
