// What posix_access.cc needs from linux_access.cc or darwin_access.cc.
#pragma once

#include <sys/stat.h>

#include <cerrno>
#include <map>
#include <string>

#include "os.h"

namespace fsmutex::os {

// A file's extended attributes by name. Its ACL counts as one on every system.
using Attributes = std::map<std::string, std::string>;

// Leaves out those that describe the content, since they end with it. False and errno on failure.
bool ReadAttributes(int fd, Attributes& attributes);

// Removes the attribute if `value` is null. False and errno on failure.
bool WriteAttribute(int fd, const std::string& name, const std::string* value);

// Whether the attribute has a say in who may use the file.
bool ControlsAccess(const std::string& name);

// Whether everybody would have the same rights if the file belonged to another group.
bool GroupIsIrrelevant(const Attributes& attributes, mode_t mode);

// Where the file has an ACL, adds an entry that leaves its owner the rights that they have now.
void NameOwnerInAcl(Attributes& attributes, const struct stat& file);

// Whether the file has an ACL that ShareByAcl would pass on.
bool HasAcl(const std::string& path);

// Who is to use a sidecar: the users of the file or folder at `path`.
struct Users {
  std::string path;
  Status status;
  bool writers_only = false;
  bool exactly = false;  // The sidecar loses any other rights that it gives.
  bool of_folder = false;

  // The three permission bits on the sidecar for somebody who has these at `path`.
  mode_t Rights(mode_t bits) const {
    bits = writers_only ? (bits & 2 ? 6 : 0) : bits & 6;
    return of_folder && (bits & 4) ? bits | 1 : bits;
  }
};

// Names the users in the sidecar's ACL. False where the file system or this user cannot do that.
bool ShareByAcl(int fd, const Status& sidecar, const Users& users);

// Like open with O_CREAT, but the folder's ACL grants nothing beyond the mode.
int CreateUninherited(const std::string& path, int flags, mode_t mode);

// The errno with which the system's rules refuse to follow this link, or 0.
int RefusalToFollow(const std::string& path, const struct stat& link);

// Runs a call that fills a buffer, and that returns the size it needs if it is given none.
template <typename Call>
bool ReadSized(std::string& bytes, Call call) {
  for (;;) {
    ssize_t size = call(nullptr, 0);
    bytes.resize(size > 0 ? size : 0);
    if (size > 0) size = call(bytes.data(), bytes.size());
    if (size >= 0) bytes.resize(size);
    // With ERANGE, it has grown between the two calls.
    if (size >= 0 || (errno != ERANGE && errno != EINTR)) return size >= 0;
  }
}

}  // namespace fsmutex::os
