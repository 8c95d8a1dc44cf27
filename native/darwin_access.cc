// macOS's extended attributes and its ACLs, which the mode does not limit.
#include <fcntl.h>
#include <sys/acl.h>
#include <unistd.h>

#include <cstring>
#include <memory>

#include "posix.h"
#include "posix_access.h"

// Zig, which checks this file on other systems, does not carry the header.
#if __has_include(<sys/xattr.h>)
#include <sys/xattr.h>
#else
extern "C" {
ssize_t flistxattr(int fd, char* names, size_t size, int options);
ssize_t fgetxattr(int fd, const char* name, void* value, size_t size, uint32_t at, int options);
int fsetxattr(int fd, const char* name, const void* value, size_t size, uint32_t at, int options);
int fremovexattr(int fd, const char* name, int options);
}
#endif

namespace fsmutex::os {
namespace {

// The system keeps the ACL under this name, but neither lists it nor lets it be set by that name.
constexpr char kAcl[] = "com.apple.system.Security";

struct Acl : std::unique_ptr<std::remove_pointer_t<acl_t>, int (*)(void*)> {
  explicit Acl(acl_t acl) : unique_ptr(acl, acl_free) {}
};

bool IsAbsent() {
  return errno == ENOATTR || errno == ENOENT || errno == ENOTSUP || errno == EOPNOTSUPP;
}

bool ReadAcl(int fd, Attributes& attributes) {
  Acl acl(acl_get_fd_np(fd, ACL_TYPE_EXTENDED));
  if (!acl) return IsAbsent();
  acl_entry_t entry;
  if (acl_get_entry(acl.get(), ACL_FIRST_ENTRY, &entry) < 0) return true;
  std::string& bytes = attributes[kAcl];
  bytes.resize(acl_size(acl.get()));
  return acl_copy_ext(bytes.data(), acl.get(), bytes.size()) >= 0;
}

// A file that denies its deletion cannot be replaced, and a copy of it could not be cleared up.
bool DeniesDeletion(acl_t acl) {
  acl_entry_t entry;
  for (int which = ACL_FIRST_ENTRY; acl_get_entry(acl, which, &entry) == 0;
       which = ACL_NEXT_ENTRY) {
    acl_tag_t tag;
    acl_permset_t rights;
    if (acl_get_tag_type(entry, &tag) < 0 || acl_get_permset(entry, &rights) < 0) continue;
    if (tag == ACL_EXTENDED_DENY && acl_get_perm_np(rights, ACL_DELETE) == 1) return true;
  }
  return false;
}

}  // namespace

bool ReadAttributes(int fd, Attributes& attributes) {
  attributes.clear();
  std::string names, value;
  if (!ReadSized(names, [&](char* to, size_t size) { return flistxattr(fd, to, size, 0); })) {
    if (!IsAbsent() && errno != EACCES && errno != EPERM) return false;
    names.clear();
  }
  for (const char* name = names.c_str(); name < &names[names.size()]; name += strlen(name) + 1) {
    auto read = [&](char* to, size_t size) { return fgetxattr(fd, name, to, size, 0, 0); };
    if (ReadSized(value, read)) {
      attributes[name] = value;
    } else if (!IsAbsent() && errno != EACCES && errno != EPERM) {
      return false;
    }
  }
  return ReadAcl(fd, attributes);
}

bool WriteAttribute(int fd, const std::string& name, const std::string* value) {
  if (name != kAcl) {
    if (!value) return fremovexattr(fd, name.c_str(), 0) == 0 || errno == ENOATTR;
    return fsetxattr(fd, name.c_str(), value->data(), value->size(), 0, 0) == 0;
  }
  Acl acl(value ? acl_copy_int(value->data()) : acl_init(0));
  if (!acl) return false;
  if (!DeniesDeletion(acl.get())) return acl_set_fd_np(fd, acl.get(), ACL_TYPE_EXTENDED) == 0;
  errno = EPERM;
  return false;
}

bool ControlsAccess(const std::string& name) { return name == kAcl; }

// Here an ACL names each group outright, and the mode decides only what the ACL leaves open.
bool GroupIsIrrelevant(const Attributes&, mode_t mode) { return (mode >> 3 & 7) == (mode & 7); }

void NameOwnerInAcl(Attributes&, const struct stat&) {}

bool HasAcl(const std::string&) { return false; }

bool ShareByAcl(int, const Status&, const Users&) { return false; }

int CreateUninherited(const std::string& path, int flags, mode_t mode) {
  std::string folder = FolderOf(path);
  // A server hands down entries by its own rules, and may take an empty ACL to admit nobody.
  if (!Acl(acl_get_file(folder.c_str(), ACL_TYPE_EXTENDED)) ||
      Traits(-1, folder.c_str()) != kLocal) {
    return open(path.c_str(), flags, mode);
  }
  Acl empty(acl_init(0));
  acl_t acl = empty.get();
  acl_flagset_t acl_flags;
  filesec_t security = filesec_init();
  bool ready = acl && security && acl_get_flagset_np(acl, &acl_flags) == 0 &&
               acl_add_flag_np(acl_flags, ACL_FLAG_NO_INHERIT) == 0 &&
               filesec_set_property(security, FILESEC_ACL, &acl) == 0 &&
               filesec_set_property(security, FILESEC_MODE, &mode) == 0;
  int fd = ready ? openx_np(path.c_str(), flags, security) : -1;
  int error = errno;
  if (security) filesec_free(security);
  errno = error;
  return fd;
}

// macOS has no rule that depends on a link's owner.
int RefusalToFollow(const std::string&, const struct stat&) { return 0; }

}  // namespace fsmutex::os
