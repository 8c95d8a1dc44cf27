// Who may use the files that we make, on Linux and macOS.
//
// A temporary file is born private, and each step towards the access of the file that it replaces
// grants nothing that the file does not: first the group, then the ACL, then the mode. Rights are
// checked only when a file is opened, so an instant would be enough to read all that follows.
#include "posix_access.h"

#include <dirent.h>
#include <fcntl.h>
#include <unistd.h>

#include <cstring>

#include "posix.h"

namespace fsmutex::os {
namespace {

constexpr auto kSameUser = static_cast<uid_t>(-1);
constexpr auto kSameGroup = static_cast<gid_t>(-1);
constexpr mode_t kSetId = S_ISUID | S_ISGID;

// Whether the last call failed for what this user or file system may do, and not by a fault.
bool WasRefused() {
  for (int refusal : {EPERM, EACCES, EINVAL, ENOTSUP, EOPNOTSUPP, ENOSYS, EEXIST}) {
    if (errno == refusal) return true;
  }
  return false;
}

bool ChangeOwner(int fd, Status& status, uid_t uid, gid_t gid) {
  if (Uninterrupted([&] { return fchown(fd, uid, gid); }) < 0) return false;
  if (uid != kSameUser) status.uid = uid;
  if (gid != kSameGroup) status.gid = gid;
  return true;
}

bool ChangeMode(int fd, Status& status, mode_t mode) {
  if (status.mode == mode) return true;
  if (Uninterrupted([&] { return fchmod(fd, mode); }) < 0) return false;
  status.mode = mode;
  return true;
}

// Changes the attributes that control access, or else the others, from `present` to `wanted`.
Result CopyAttributes(File& file, const Attributes& present, const Attributes& wanted,
                      bool controlling) {
  Attributes all = wanted;
  all.insert(present.begin(), present.end());
  for (const auto& [name, value] : all) {
    auto had = present.find(name);
    bool keep = wanted.count(name) > 0;
    if (ControlsAccess(name) != controlling) continue;
    if (keep && had != present.end() && had->second == value) continue;
    if (!WriteAttribute(file.fd, name, keep ? &value : nullptr)) {
      if (!WasRefused()) return Failure("fsetxattr");
      if (controlling) return {kAclNotKept};
    } else if (controlling) {
      // The ACL has set the mode. On some servers a needless chmod would discard the ACL again.
      struct stat status;
      if (Stat(file.fd, nullptr, &status, 0) < 0) return Failure("fstat");
      file.status = StatusOf(status);
    }
  }
  return {};
}

// Nobody must come to run as a new owner or group. Whether the bits survive a write is otherwise
// the kernel's decision, which it also makes for a truncation that changes nothing.
Result CopySetIdBits(File& file, const struct stat& old) {
  mode_t mode = old.st_mode & 07777;
  if (file.status.uid != old.st_uid) mode &= ~S_ISUID;
  if (file.status.gid != old.st_gid) mode &= ~S_ISGID;
  if (!(mode & kSetId) || !ChangeMode(file.fd, file.status, mode)) return {};
  struct stat own;
  bool done = Stat(file.fd, nullptr, &own, 0) == 0 && ftruncate(file.fd, own.st_size) == 0;
  return done ? Result{} : Failure("ftruncate");
}

bool FindUsers(Users& users) {
  struct stat status;
  if (Stat(AT_FDCWD, users.path.c_str(), &status, AT_SYMLINK_NOFOLLOW) < 0) {
    // Those who may create the file could delete a sidecar anyway, unless the folder is sticky.
    if (errno != ENOENT) return false;
    users.path = FolderOf(users.path);
    users.writers_only = true;
    users.exactly = false;
    if (Stat(AT_FDCWD, users.path.c_str(), &status, 0) < 0 || (status.st_mode & S_ISVTX))
      return false;
  }
  users.status = StatusOf(status);
  return !S_ISLNK(status.st_mode);
}

// The nearest that a mode comes to letting in the users, and nobody else.
mode_t ModeFor(const Users& users, const Status& own) {
  const Status& file = users.status;
  mode_t group = users.Rights(file.mode >> 3), others = users.Rights(file.mode);
  // A group or an owner that could not be copied falls under other bits. An exclusive fcntl lock
  // needs write access, which the owner of a file that its group may write has as a member.
  if (own.gid != file.gid) others |= group;
  if (own.uid != file.uid && file.uid != 0) {
    others |= users.Rights(6) & (group & 2 ? 5 : 7);
    group |= users.Rights(6);
  }
  return (users.exactly ? 0 : own.mode) | users.Rights(6) << 6 | group << 3 | others;
}

// Decides the usual case without a further system call.
bool IsShared(const Users& users, const Status& own) {
  const Status& file = users.status;
  // FAT and SMB show every file as executable, whatever it is given.
  mode_t difference = (own.mode ^ ModeFor(users, own)) & (users.of_folder ? 0777 : 0666);
  if (own.uid != file.uid || own.gid != file.gid || difference) return false;
  // The group's bits are the most that an ACL grants.
  return !(users.Rights(file.mode >> 3) & ~users.Rights(file.mode)) || !HasAcl(users.path);
}

bool IsEmptyFolder(int fd) {
  int copy = fcntl(fd, F_DUPFD_CLOEXEC, 0);
  DIR* folder = fdopendir(copy);
  if (!folder) {
    close(copy);
    return false;
  }
  const dirent* entry;
  do entry = readdir(folder);
  while (entry && (!strcmp(entry->d_name, ".") || !strcmp(entry->d_name, "..")));
  closedir(folder);
  return !entry;
}

void Share(int fd, const std::string& path, const Users& users) {
  // One with content, or with another name, is somebody's own and not ours to open up.
  struct stat own, named;
  if (Stat(fd, nullptr, &own, 0) < 0) return;
  if (Stat(AT_FDCWD, path.c_str(), &named, AT_SYMLINK_NOFOLLOW) < 0) return;
  if (named.st_ino != own.st_ino || named.st_dev != own.st_dev) return;
  bool empty_file = S_ISREG(own.st_mode) && own.st_size == 0 && named.st_nlink == 1;
  if (!(users.of_folder ? IsEmptyFolder(fd) : empty_file)) return;

  // Only root can give a file away, but any member of a group can give it to that group.
  Status status = StatusOf(own);
  const Status& file = users.status;
  if (own.st_gid != file.gid) ChangeOwner(fd, status, kSameUser, file.gid);
  if (own.st_uid != file.uid) ChangeOwner(fd, status, file.uid, kSameGroup);
  if (!ShareByAcl(fd, status, users)) ChangeMode(fd, status, ModeFor(users, status));
}

}  // namespace

int Create(File& file, int flags) {
  if (file.original >= 0) return CreateUninherited(file.path, flags, 0600);
  mode_t mode = file.permissions;
  struct stat guarded;
  if (!file.guarded.empty() && Stat(AT_FDCWD, file.guarded.c_str(), &guarded, 0) == 0) {
    mode = (guarded.st_mode & 044) == 044 ? 0644 : 0600;
  }
  file.created = true;
  return open(file.path.c_str(), flags, mode);
}

Result CopyAccess(File& file) {
  Attributes wanted, present;
  if (!ReadAttributes(file.original, wanted) || !ReadAttributes(file.fd, present)) {
    return WasRefused() ? Result{kAclNotKept} : Failure("fgetxattr");
  }
  struct stat old;
  if (Uninterrupted([&] { return Stat(file.original, nullptr, &old, 0); }) < 0) {
    return errno == ESTALE ? Result{kLost} : Failure("fstat");
  }
  // A Worker that ends closes the old file, and its number may be another's by now.
  if (!file.id_changes && IdOf(old) != file.original_id) return {kLost};

  Status& own = file.status;
  // What an earlier call has granted could reach another group, or a group in place of an ACL.
  if (own.mode != 0600 && (own.gid != old.st_gid || present != wanted)) {
    ChangeMode(file.fd, own, 0600);
    if (!ReadAttributes(file.fd, present)) return Failure("fgetxattr");
  }
  if (own.gid != old.st_gid && !ChangeOwner(file.fd, own, kSameUser, old.st_gid)) {
    if (!WasRefused()) return Failure("fchown");
    if (!GroupIsIrrelevant(wanted, old.st_mode)) return {kGroupNotKept};
  }
  // The ACL comes second, because it may take away the right to set the other attributes.
  for (bool controlling : {false, true}) {
    Result result = CopyAttributes(file, present, wanted, controlling);
    if (!result.is(kOk)) return result;
  }
  if (!ChangeMode(file.fd, own, old.st_mode & 07777 & ~kSetId)) {
    if (!WasRefused()) return Failure("fchmod");
    if ((own.mode ^ old.st_mode) & 077) return {kAclNotKept};
  }
  // The owner comes last, because a process may be allowed to give a file away and no more.
  if (own.uid != old.st_uid && !ChangeOwner(file.fd, own, old.st_uid, kSameGroup)) {
    if (!WasRefused()) return Failure("fchown");
    present = wanted;
    NameOwnerInAcl(wanted, old);
    Result result = CopyAttributes(file, present, wanted, true);
    if (!result.is(kOk)) return result;
  }
  Result result = CopySetIdBits(file, old);
  return result.is(kOk) ? Result{static_cast<int>(old.st_mode & 0777)} : result;
}

void ShareAccess(const File& file) {
  Users users{file.guarded, file.guarded_status.value_or(Status{})};
  if (file.fd >= 0) {
    // Whoever can open this one can keep it locked, so it must not admit more than its users.
    users.exactly = true;
    if (!file.guarded_status && !FindUsers(users)) return;
    if (!file.created && IsShared(users, file.status)) return;
    if (!file.guarded_status || FindUsers(users)) Share(file.fd, file.path, users);
    return;
  }
  if (!FindUsers(users)) return;
  struct stat own;
  if (Stat(AT_FDCWD, file.path.c_str(), &own, AT_SYMLINK_NOFOLLOW) < 0) return;
  users.of_folder = S_ISDIR(own.st_mode);
  if (IsShared(users, StatusOf(own))) return;
  int fd = open(file.path.c_str(), O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NOFOLLOW | O_NONBLOCK);
  if (fd < 0) return;
  Share(fd, file.path, users);
  close(fd);
}

Result CheckLink(const File& file) {
  struct stat link, target;
  if (Stat(AT_FDCWD, file.path.c_str(), &link, AT_SYMLINK_NOFOLLOW) < 0) return {kLost};
  if (!S_ISLNK(link.st_mode)) return {kLost};
  // To try it is not enough, because the link's owner could take it away for that moment.
  if (int error = RefusalToFollow(file.path, link)) return {-error, "open"};
  bool followed = Stat(AT_FDCWD, file.path.c_str(), &target, 0) == 0;
  return followed || (errno != EACCES && errno != ELOOP) ? Result{} : Failure("open");
}

}  // namespace fsmutex::os
