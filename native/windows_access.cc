// Who may use the files that we make, on Windows.
//
// Rights are checked only when a file is opened, so a temporary file is born with the DACL of the
// file that it replaces, and protected from what its folder would hand down.
#include <cstring>
#include <vector>

#include "win32.h"

namespace fsmutex::os {
namespace {

const auto uv_get_osfhandle = Import<HANDLE(int)>(nullptr, "uv_get_osfhandle");

// FAT has no security, and neither have some servers.
bool IsLacking(DWORD error) {
  return error == ERROR_NOT_SUPPORTED || error == ERROR_INVALID_FUNCTION;
}

class Security {
 public:
  // False, with the last error set, if it cannot be read.
  bool Read(int fd, SECURITY_INFORMATION parts) {
    for (DWORD size = 512;;) {
      bytes_.resize(size);
      if (GetKernelObjectSecurity(uv_get_osfhandle(fd), parts, get(), size, &size)) return true;
      if (GetLastError() != ERROR_INSUFFICIENT_BUFFER || size <= bytes_.size()) return false;
    }
  }

  PSECURITY_DESCRIPTOR get() { return bytes_.data(); }

  bool Has(SECURITY_DESCRIPTOR_CONTROL flag) {
    SECURITY_DESCRIPTOR_CONTROL flags = 0;
    DWORD revision;
    return GetSecurityDescriptorControl(get(), &flags, &revision) && (flags & flag);
  }

  void Set(SECURITY_DESCRIPTOR_CONTROL flag) { SetSecurityDescriptorControl(get(), flag, flag); }

  // Marks each entry of the DACL as the file's own, and returns their bytes.
  std::string AdoptEntries() {
    BOOL present = FALSE, defaulted;
    PACL dacl = nullptr;
    GetSecurityDescriptorDacl(get(), &present, &dacl, &defaulted);
    if (!present || !dacl) return "everybody";
    std::string entries;
    void* entry;
    for (DWORD at = 0; at < dacl->AceCount && GetAce(dacl, at, &entry); at++) {
      auto* header = static_cast<ACE_HEADER*>(entry);
      header->AceFlags = static_cast<BYTE>(header->AceFlags & ~INHERITED_ACE);
      entries.append(static_cast<char*>(entry), header->AceSize);
    }
    return entries;
  }

 private:
  std::vector<char> bytes_;
};

bool MayDelete(int fd) {
  HANDLE handle = ReOpenFile(uv_get_osfhandle(fd), DELETE, kShareAll, 0);
  if (handle == INVALID_HANDLE_VALUE) return GetLastError() != ERROR_ACCESS_DENIED;
  CloseHandle(handle);
  return true;
}

}  // namespace

HANDLE CreateLike(int original, const std::wstring& path) {
  // The rename would be refused, and a file with the same DACL could not be cleared up.
  if (!MayDelete(original)) return INVALID_HANDLE_VALUE;
  Security old;
  SECURITY_ATTRIBUTES attributes = {sizeof attributes, nullptr, FALSE};
  if (old.Read(original, DACL_SECURITY_INFORMATION)) {
    old.AdoptEntries();
    old.Set(SE_DACL_PROTECTED);
    attributes.lpSecurityDescriptor = old.get();
  } else if (!IsLacking(GetLastError())) {
    return INVALID_HANDLE_VALUE;
  }
  auto create = [&](DWORD more) {
    return CreateFileW(path.c_str(), GENERIC_READ | GENERIC_WRITE | more, kShareAll, &attributes,
                       CREATE_NEW, FILE_ATTRIBUTE_NORMAL, nullptr);
  };
  HANDLE handle = create(WRITE_DAC | WRITE_OWNER);
  // A share may let its users change files, and not their security.
  bool refused = handle == INVALID_HANDLE_VALUE && GetLastError() == ERROR_ACCESS_DENIED;
  return refused ? create(0) : handle;
}

Result CopyAccess(File& file) {
  HANDLE handle = uv_get_osfhandle(file.fd);
  BY_HANDLE_FILE_INFORMATION info;
  if (!GetFileInformationByHandle(uv_get_osfhandle(file.original), &info)) return Failure("fstat");
  Result mode{info.dwFileAttributes & FILE_ATTRIBUTE_READONLY ? 0444 : 0666};
  Security old, own;
  if (!old.Read(file.original, OWNER_SECURITY_INFORMATION | GROUP_SECURITY_INFORMATION |
                                   DACL_SECURITY_INFORMATION)) {
    return IsLacking(GetLastError()) ? mode : Failure("GetKernelObjectSecurity");
  }
  // It takes a privilege to give a file to another user.
  SetKernelObjectSecurity(handle, OWNER_SECURITY_INFORMATION, old.get());
  SetKernelObjectSecurity(handle, GROUP_SECURITY_INFORMATION, old.get());
  // Unlike SetSecurityInfo, this call adds nothing from the folder. It keeps the mark by which
  // later changes to the folder reach the file only on request.
  if (old.Has(SE_DACL_AUTO_INHERITED)) old.Set(SE_DACL_AUTO_INHERIT_REQ);
  if (SetKernelObjectSecurity(handle, DACL_SECURITY_INFORMATION, old.get())) return mode;
  bool born_alike =
      own.Read(file.fd, DACL_SECURITY_INFORMATION) && own.AdoptEntries() == old.AdoptEntries();
  return born_alike ? mode : Result{kAclNotKept};
}

// A sidecar keeps the DACL that its folder hands down.
void ShareAccess(const File&) {}

// A policy can forbid following a link, as it does by default for one on another host.
Result CheckLink(const File& file) {
  HANDLE handle = CreateFileW(Widen(file.path).c_str(), 0, kShareAll, nullptr, OPEN_EXISTING,
                              FILE_FLAG_BACKUP_SEMANTICS, nullptr);
  if (handle != INVALID_HANDLE_VALUE) {
    CloseHandle(handle);
    return {};
  }
  constexpr DWORD kUntrustedMountPoint = 448;
  DWORD error = GetLastError();
  bool refused = error == ERROR_SYMLINK_CLASS_DISABLED || error == kUntrustedMountPoint;
  return refused ? Failure("open", ERROR_ACCESS_DENIED) : Result{};
}

}  // namespace fsmutex::os
