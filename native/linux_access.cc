// Linux's extended attributes, its ACLs, and its rules for symlinks.
#include <endian.h>
#include <fcntl.h>
#include <sys/vfs.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <cstring>

#include "posix.h"
#include "posix_access.h"

namespace fsmutex::os {
namespace {

constexpr char kPosixAcl[] = "system.posix_acl_access";
constexpr char kNfsAcl[] = "system.nfs4_acl";

bool IsAbsent() { return errno == ENODATA || errno == ENOTSUP || errno == ENOSYS; }

bool IsCopied(const std::string& name) {
  // A write removes or recomputes the first three. The others show an ACL in a second form.
  for (const char* prefix :
       {"security.capability", "security.ima", "security.evm", "system.", "trusted.SGI_"}) {
    if (name.rfind(prefix, 0) == 0) return ControlsAccess(name);
  }
  return true;
}

// A POSIX ACL as the kernel's posix_acl_xattr.h lays it out: a version, and then entries in order.
enum Tag : uint16_t { kOwner = 1, kUser = 2, kOwnGroup = 4, kGroup = 8, kMask = 16, kOthers = 32 };
struct Entry {
  uint16_t tag, bits;
  uint32_t id;
};
constexpr uint32_t kVersion = 2;

using Who = std::pair<uint16_t, uint32_t>;
constexpr Who The(Tag tag) { return {tag, UINT32_MAX}; }

using Acl = std::map<Who, mode_t>;

Acl Parse(const std::string& bytes) {
  Acl acl;
  Entry entry;
  for (size_t at = sizeof kVersion; at + sizeof entry <= bytes.size(); at += sizeof entry) {
    memcpy(&entry, &bytes[at], sizeof entry);
    uint16_t tag = le16toh(entry.tag);
    acl[{tag, tag & (kUser | kGroup) ? le32toh(entry.id) : UINT32_MAX}] = le16toh(entry.bits);
  }
  return acl;
}

std::string Serialize(const Acl& acl) {
  uint32_t version = htole32(kVersion);
  std::string bytes(reinterpret_cast<char*>(&version), sizeof version);
  for (auto [who, bits] : acl) {
    Entry entry{htole16(who.first), htole16(static_cast<uint16_t>(bits)), htole32(who.second)};
    bytes.append(reinterpret_cast<char*>(&entry), sizeof entry);
  }
  return bytes;
}

// What a file with this ACL, which may be empty, grants in effect. The result has no mask.
Acl Effective(const std::string& bytes, mode_t mode) {
  mode_t mask = mode >> 3 & 7;
  // With an empty mask the kernel goes by the mode alone.
  Acl acl = mask ? Parse(bytes) : Acl();
  acl.erase(The(kMask));
  for (auto& [who, bits] : acl) bits &= mask;
  acl.insert({The(kOwnGroup), mask});
  acl[The(kOwner)] = mode >> 6 & 7;
  acl[The(kOthers)] = mode & 7;
  return acl;
}

// An NFSv4 server gives every file an ACL. One that stands for the mode names only "OWNER@",
// "GROUP@" and "EVERYONE@". After a count, each entry is three words, a length and a padded name.
bool NamesAnybody(const std::string& nfs_acl) {
  for (size_t at = 4; at + 16 <= nfs_acl.size();) {
    uint32_t length;
    memcpy(&length, &nfs_acl[at + 12], sizeof length);
    std::string name = nfs_acl.substr(at + 16, be32toh(length));
    if (name != "OWNER@" && name != "GROUP@" && name != "EVERYONE@") return true;
    at += 16 + (name.size() + 3) / 4 * 4;
  }
  return false;
}

}  // namespace

bool ReadAttributes(int fd, Attributes& attributes) {
  attributes.clear();
  std::string names, value;
  if (!ReadSized(names, [&](char* to, size_t size) { return flistxattr(fd, to, size); })) {
    return IsAbsent();
  }
  for (const char* name = names.c_str(); name < &names[names.size()]; name += strlen(name) + 1) {
    if (!IsCopied(name)) continue;
    if (ReadSized(value, [&](char* to, size_t size) { return fgetxattr(fd, name, to, size); })) {
      attributes[name] = value;
    } else if (!IsAbsent() && (ControlsAccess(name) || (errno != EACCES && errno != EPERM))) {
      return false;
    }
  }
  return true;
}

bool WriteAttribute(int fd, const std::string& name, const std::string* value) {
  if (!value) return fremovexattr(fd, name.c_str()) == 0 || errno == ENODATA;
  return fsetxattr(fd, name.c_str(), value->data(), value->size(), 0) == 0;
}

bool ControlsAccess(const std::string& name) {
  return name == kPosixAcl || name == kNfsAcl || name == "security.selinux" ||
         name == "security.SMACK64";
}

bool GroupIsIrrelevant(const Attributes& attributes, mode_t mode) {
  auto nfs = attributes.find(kNfsAcl), posix = attributes.find(kPosixAcl);
  if (nfs != attributes.end() && NamesAnybody(nfs->second)) return false;
  Acl acl = Effective(posix == attributes.end() ? "" : posix->second, mode);
  mode_t others = mode & 7;
  // A member of a group that is denied something could have it through the file's own group.
  for (auto [who, bits] : acl) {
    if (who.first == kGroup && (others & ~bits)) return false;
  }
  return acl[The(kOwnGroup)] == others;
}

void NameOwnerInAcl(Attributes& attributes, const struct stat& file) {
  auto found = attributes.find(kPosixAcl);
  if (found == attributes.end() || file.st_uid == 0) return;
  Acl acl = Parse(found->second);
  acl[{kUser, file.st_uid}] = acl[The(kOwner)];
  if (acl.count(The(kMask))) found->second = Serialize(acl);
}

bool HasAcl(const std::string& path) { return lgetxattr(path.c_str(), kPosixAcl, nullptr, 0) > 0; }

bool ShareByAcl(int fd, const Status& sidecar, const Users& users) {
  const Status& file = users.status;
  std::string ours, theirs;
  ReadSized(ours, [&](char* to, size_t size) { return fgetxattr(fd, kPosixAcl, to, size); });
  ReadSized(theirs, [&](char* to, size_t size) {
    return lgetxattr(users.path.c_str(), kPosixAcl, to, size);
  });
  Acl present = Effective(ours, sidecar.mode), wanted = users.exactly ? Acl() : present;
  bool regrouped = sidecar.gid != file.gid;
  // A member of the sidecar's own group may be in any of the file's groups, or in none.
  mode_t least = users.Rights(file.mode);
  for (auto [who, bits] : Effective(theirs, file.mode)) {
    wanted[regrouped && who == The(kOwnGroup) ? Who{kGroup, file.gid} : who] |= users.Rights(bits);
    if (who.first & (kOwnGroup | kGroup)) least &= users.Rights(bits);
  }
  wanted[The(kOwnGroup)] |= least;
  wanted[The(kOwner)] |= users.Rights(6);
  if (sidecar.uid != file.uid && file.uid != 0) {
    wanted[{kUser, file.uid}] |= users.Rights(6);
  }
  if (wanted == present) return true;
  // A mask that is not empty takes nothing away, and is needed only beside named entries.
  if (wanted.size() > 3) wanted[The(kMask)] = users.Rights(6) | (sidecar.mode >> 3 & 7);
  std::string bytes = Serialize(wanted);
  return WriteAttribute(fd, kPosixAcl, &bytes);
}

// The mode's group bits become the mask of a default ACL, so without them it grants nothing.
int CreateUninherited(const std::string& path, int flags, mode_t mode) {
  return open(path.c_str(), flags, mode);
}

int RefusalToFollow(const std::string& path, const struct stat& link) {
  constexpr int kNoSymFollow = 0x2000;  // ST_NOSYMFOLLOW, which older headers lack.
  constexpr mode_t kPublic = S_ISVTX | S_IWOTH;
  std::string name = FolderOf(path);
  struct statfs system;
  struct stat folder;
  if (statfs(name.c_str(), &system) < 0 || Stat(AT_FDCWD, name.c_str(), &folder, 0) < 0) {
    return errno;
  }
  if (system.f_flags & kNoSymFollow) return ELOOP;
  bool trusted = (folder.st_mode & kPublic) != kPublic || link.st_uid == geteuid() ||
                 link.st_uid == folder.st_uid;
  return trusted || ReadSmallFile("/proc/sys/fs/protected_symlinks") == "0" ? 0 : EACCES;
}

}  // namespace fsmutex::os
