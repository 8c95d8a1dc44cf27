// Files and their locks on Windows.
#include <cstddef>
#include <cstring>
#include <string_view>
#include <vector>

#include "win32.h"

namespace fsmutex::os {
namespace {

const auto uv_get_osfhandle = Import<HANDLE(int)>(nullptr, "uv_get_osfhandle");
const auto uv_open_osfhandle = Import<int(HANDLE)>(nullptr, "uv_open_osfhandle");
const auto uv_req_size = Import<size_t(int)>(nullptr, "uv_req_size");
const auto uv_fs_close = Import<int(void*, void*, int, void*)>(nullptr, "uv_fs_close");
const auto last_nt_status = Import<LONG WINAPI()>(L"ntdll.dll", "RtlGetLastNtStatus");
const auto query_volume = Import<LONG WINAPI(HANDLE, void*, void*, ULONG, int)>(
    L"ntdll.dll", "NtQueryVolumeInformationFile");
const auto query_file =
    Import<LONG WINAPI(HANDLE, void*, void*, ULONG, int)>(L"ntdll.dll", "NtQueryInformationFile");

// The handle is synchronous, as Node's own I/O needs, and no child inherits it.
HANDLE OpenHandle(const std::wstring& path, DWORD access, DWORD disposition = OPEN_EXISTING,
                  DWORD share = kShareAll) {
  return CreateFileW(path.c_str(), access, share, nullptr, disposition,
                     FILE_ATTRIBUTE_NORMAL | FILE_FLAG_BACKUP_SEMANTICS, nullptr);
}

// Opening a file that was deleted but is still open somewhere fails as if access were denied.
bool DeletionIsPending(DWORD error) {
  constexpr auto kStatusDeletePending = static_cast<LONG>(0xC0000056);
  return error == ERROR_DELETE_PENDING ||
         (error == ERROR_ACCESS_DENIED && last_nt_status() == kStatusDeletePending);
}

// While a file is being deleted, NTFS can also deny access for a moment with no sign of the cause.
HANDLE OpenDespiteDenial(const std::wstring& path, DWORD access, DWORD share = kShareAll) {
  constexpr ULONGLONG kMomentMs = 200;
  for (ULONGLONG end = GetTickCount64() + kMomentMs;; Sleep(1)) {
    HANDLE handle = OpenHandle(path, access, OPEN_EXISTING, share);
    DWORD error = handle == INVALID_HANDLE_VALUE ? GetLastError() : 0;
    if (error != ERROR_ACCESS_DENIED || DeletionIsPending(error) || GetTickCount64() > end) {
      return handle;
    }
  }
}

// Whoever deletes a lock's file is its holder, so a try finds it busy. A wait has to end, though,
// if another program never closes the deleted file.
Result BeingDeleted(const File& file) { return {file.has(kWait) ? kInUse : kBusy}; }

// Call at once after the open has failed.
Result WhyNotOpened(const File& file) {
  DWORD error = GetLastError();
  if (DeletionIsPending(error)) return BeingDeleted(file);
  bool in_use = error == ERROR_SHARING_VIOLATION || error == ERROR_LOCK_VIOLATION;
  return in_use ? Result{kInUse} : Failure("open", error);
}

bool IsGone(DWORD error) { return error == ERROR_FILE_NOT_FOUND || error == ERROR_PATH_NOT_FOUND; }

bool IsSymlink(const std::wstring& path) {
  DWORD attributes = GetFileAttributesW(path.c_str());
  if (attributes == INVALID_FILE_ATTRIBUTES || !(attributes & FILE_ATTRIBUTE_REPARSE_POINT)) {
    return false;
  }
  // Deduplicated and cloud files are reparse points too.
  WIN32_FIND_DATAW entry;
  HANDLE search = FindFirstFileW(path.c_str(), &entry);
  if (search == INVALID_HANDLE_VALUE) return true;
  FindClose(search);
  return IsReparseTagNameSurrogate(entry.dwReserved0) != 0;
}

bool ReadId(HANDLE handle, FileId& id) {
  // ReFS needs all 128 bits; FAT and older servers know only the 64.
  FILE_ID_INFO wide;
  if (GetFileInformationByHandleEx(handle, FileIdInfo, &wide, sizeof wide)) {
    id[0] = wide.VolumeSerialNumber;
    memcpy(&id[1], &wide.FileId, sizeof wide.FileId);
    return true;
  }
  BY_HANDLE_FILE_INFORMATION narrow;
  if (!GetFileInformationByHandle(handle, &narrow)) return false;
  id = {narrow.dwVolumeSerialNumber, narrow.nFileIndexHigh, narrow.nFileIndexLow};
  return true;
}

bool ReadStandardInfo(HANDLE handle, FILE_STANDARD_INFO& info) {
  return GetFileInformationByHandleEx(handle, FileStandardInfo, &info, sizeof info) != 0;
}

// Every network redirector marks its device as remote, whether or not it answers
// FileRemoteProtocolInfo. A volume that cannot be asked counts as slow.
int TraitsOf(HANDLE handle) {
  constexpr int kFsDeviceInformation = 4;
  constexpr ULONG kRemoteDevice = 0x10;
  ULONG_PTR status_block[2] = {};
  struct {
    ULONG type, characteristics;
  } device = {};
  if (query_volume(handle, status_block, &device, sizeof device, kFsDeviceInformation) < 0)
    return 0;
  return (device.characteristics & kRemoteDevice) ? kNetwork : kLocal;
}

// Null for a descriptor that is not open.
HANDLE BorrowedHandle(const File& file) {
  HANDLE handle = file.source < 0 ? nullptr : uv_get_osfhandle(file.source);
  return handle == INVALID_HANDLE_VALUE ? nullptr : handle;
}

int AccessOf(HANDLE handle) {
  constexpr int kFileAccessInformation = 8;
  ULONG_PTR status_block[2] = {};
  ACCESS_MASK granted = 0;
  if (query_file(handle, status_block, &granted, sizeof granted, kFileAccessInformation) < 0)
    return 0;
  if (granted & FILE_WRITE_DATA) return 0;
  return granted & FILE_APPEND_DATA ? kAppends : kUnwritable;
}

Result Inspect(HANDLE handle, File& file) {
  if (GetFileType(handle) != FILE_TYPE_DISK) return {kSpecial};
  FILE_STANDARD_INFO info;
  if (!ReadStandardInfo(handle, info) || !ReadId(handle, file.id)) return Failure("fstat");
  if (info.Directory) return {kFolder};  // LockFileEx refuses folders.
  file.traits = TraitsOf(handle);
  file.fd = uv_open_osfhandle(handle);
  return file.fd < 0 ? Failure("open", ERROR_TOO_MANY_OPEN_FILES) : Result{};
}

// The duplicate shares the caller's locks, so the caller's own reads and writes are let through.
Result Duplicate(File& file) {
  HANDLE source = BorrowedHandle(file), handle, self = GetCurrentProcess();
  if (!source) return Failure("dup", ERROR_INVALID_HANDLE);
  if (!DuplicateHandle(self, source, self, &handle, 0, FALSE, DUPLICATE_SAME_ACCESS)) {
    return Failure("dup");
  }
  file.access = AccessOf(handle);
  Result result = Inspect(handle, file);
  if (!result.is(kOk)) CloseHandle(handle);
  return result;
}

// Opens the file for writing too, where that is wanted and allowed.
Result OpenByName(File& file, const std::wstring& path, HANDLE& handle) {
  // A denial may have been about a file that has been deleted since, and perhaps created again.
  constexpr int kMaxDenials = 3;
  DWORD disposition = file.has(kCreate) ? OPEN_ALWAYS : OPEN_EXISTING;
  if (file.has(kFresh)) disposition = CREATE_NEW;
  for (int tries = 1;; tries++) {
    file.access = file.has(kReadOnly) ? kUnwritable : 0;
    DWORD access = GENERIC_READ | (file.access ? 0 : GENERIC_WRITE);
    handle = file.original >= 0 ? CreateLike(file.original, path)
                                : OpenHandle(path, access, disposition);
    if (handle != INVALID_HANDLE_VALUE) break;
    DWORD error = GetLastError();
    Result refusal = WhyNotOpened(file);
    bool denied = refusal.failed() && error == ERROR_ACCESS_DENIED;
    // A reader can do without writing where another program has shut writers out.
    bool readable = denied || error == ERROR_WRITE_PROTECT ||
                    (error == ERROR_SHARING_VIOLATION && !file.has(kExclusive));
    if (!readable) return refusal;

    file.access = kUnwritable;
    handle = OpenDespiteDenial(path, GENERIC_READ);
    if (handle == INVALID_HANDLE_VALUE && !IsGone(GetLastError())) return WhyNotOpened(file);
    bool last = !denied || tries == kMaxDenials;
    if (handle != INVALID_HANDLE_VALUE) {
      if (last && !file.has(kFresh)) return {};
      CloseHandle(handle);
    }
    if (last) return refusal;
  }
  if (!file.has(kReplaceable) || file.has(kFresh)) return {};
  // This file is only read and then replaced. Many programs, such as those of .NET, refuse to read
  // one that is open for writing.
  CloseHandle(handle);
  handle = OpenDespiteDenial(path, GENERIC_READ);
  return handle == INVALID_HANDLE_VALUE ? WhyNotOpened(file) : Result{};
}

// An unlock must name exactly the range that was locked.
struct Region {
  explicit Region(const File& file) {
    // No content gets this far, so nobody's I/O is refused, yet every whole-file lock covers it.
    constexpr int64_t kFarByte = int64_t{1} << 62;
    // Beside fcntl there may be locks on ranges, which only the whole file excludes.
    bool advisory = file.has(kAdvisory) && !file.has(kFcntl);
    int64_t start = advisory ? kFarByte : file.start;
    uint64_t length = file.length == 0 ? UINT64_MAX : static_cast<uint64_t>(file.length);
    if (advisory) length = 1;
    low = static_cast<DWORD>(length);
    high = static_cast<DWORD>(length >> 32);
    at.Offset = static_cast<DWORD>(start);
    at.OffsetHigh = static_cast<DWORD>(start >> 32);
  }
  OVERLAPPED at = {};
  DWORD low, high;
};

}  // namespace

Result Open(File& file) {
  if (!uv_get_osfhandle || !uv_open_osfhandle || !uv_req_size || !uv_fs_close) {
    return Failure("LockFileEx", ERROR_NOT_SUPPORTED);
  }
  if (file.borrowed) return Duplicate(file);
  std::wstring path = Widen(file.path);
  if (file.has(kSidecar | kInline) && IsSymlink(path)) return {kSymlink};

  HANDLE handle = INVALID_HANDLE_VALUE;
  Result opened = OpenByName(file, path, handle);
  if (!opened.is(kOk)) return opened;
  Result result = Inspect(handle, file);
  if (!result.is(kOk)) CloseHandle(handle);
  return result;
}

void Close(File& file) {
  constexpr int kUvFs = 6;
  std::vector<uint64_t> request(uv_req_size(kUvFs) / sizeof(uint64_t) + 1);
  uv_fs_close(nullptr, request.data(), file.fd, nullptr);
  file.fd = -1;
}

// Python's filelock deletes `<path>.lock` after it has unlocked, and counts on the next holder's
// handle to refuse that. This is a second handle because the lock's own must allow deletion: it is
// open during a wait too, and `remove` deletes the file before it unlocks.
Result Pin(File& file) {
  constexpr std::string_view kSuffix = ".lock";
  std::string_view name = file.path;
  bool pins = file.has(kSidecar) && name.size() > kSuffix.size() &&
              name.substr(name.size() - kSuffix.size()) == kSuffix;
  if (!pins) return {};
  HANDLE pin = OpenDespiteDenial(Widen(file.path), FILE_READ_DATA, kShareAll & ~FILE_SHARE_DELETE);
  if (pin != INVALID_HANDLE_VALUE) {
    file.pin = pin;
    return {};
  }
  if (IsGone(GetLastError())) return {kLost};
  // Our own handle is open, so only one that is about to delete the file can be in the way.
  return GetLastError() == ERROR_SHARING_VIOLATION ? BeingDeleted(file) : WhyNotOpened(file);
}

void Unpin(File& file) {
  if (file.pin) CloseHandle(file.pin);
  file.pin = nullptr;
}

Result Lock(const File& file, bool exclusive, bool wait) {
  Region region(file);
  DWORD flags = (exclusive ? LOCKFILE_EXCLUSIVE_LOCK : 0) | (wait ? 0 : LOCKFILE_FAIL_IMMEDIATELY);
  if (LockFileEx(uv_get_osfhandle(file.fd), flags, 0, region.low, region.high, &region.at)) {
    return {};
  }
  DWORD error = GetLastError();
  if (error == ERROR_LOCK_VIOLATION) return {kBusy};
  if (error == ERROR_OPERATION_ABORTED && wait) return {kInterrupted};
  return Failure("LockFileEx", error == ERROR_INVALID_FUNCTION ? ERROR_NOT_SUPPORTED : error);
}

void Unlock(const File& file) {
  Region region(file);
  UnlockFileEx(uv_get_osfhandle(file.fd), 0, region.low, region.high, &region.at);
}

Result TestLock(const File& file, bool exclusive) {
  Result result = Lock(file, exclusive, false);
  if (result.is(kOk)) Unlock(file);
  return result;
}

Result CheckName(const File& file) {
  if (file.borrowed) {
    HANDLE source = BorrowedHandle(file);
    FileId id{};
    // Not the volume, which Wine forgets when a file is renamed.
    bool same = source && ReadId(source, id) && id[1] == file.id[1] && id[2] == file.id[2];
    return same ? Result{} : Failure("fstat", ERROR_INVALID_HANDLE);
  }
  HANDLE named = OpenDespiteDenial(Widen(file.path), FILE_READ_ATTRIBUTES);
  if (named == INVALID_HANDLE_VALUE) {
    DWORD error = GetLastError();
    return DeletionIsPending(error) || IsGone(error) ? Result{kLost} : Failure("stat", error);
  }
  FileId id{};
  FILE_STANDARD_INFO info;
  Result result = ReadId(named, id) && ReadStandardInfo(named, info)
                      ? Result{id == file.id && !info.DeletePending ? kOk : kLost}
                      : Failure("stat");
  CloseHandle(named);
  return result;
}

// A handle whose server has dropped its locks fails all I/O by itself.
Result CheckLease(const File&) { return {}; }

void RemoveIfEmpty(const File& file) {
  std::wstring path = Widen(file.path);
  FILE_STANDARD_INFO info;
  if (ReadStandardInfo(uv_get_osfhandle(file.fd), info) && info.EndOfFile.QuadPart == 0 &&
      info.NumberOfLinks == 1 && !IsSymlink(path)) {
    DeleteFileW(path.c_str());
  }
}

Result Classify(const File& file) {
  if (file.borrowed) {
    HANDLE source = BorrowedHandle(file);
    return source ? Result{TraitsOf(source)} : Failure("statfs", ERROR_INVALID_HANDLE);
  }
  HANDLE handle = OpenHandle(Widen(file.path), FILE_READ_ATTRIBUTES);
  if (handle == INVALID_HANDLE_VALUE) return Failure("statfs");
  int traits = TraitsOf(handle);
  CloseHandle(handle);
  return {traits};
}

bool Identify(const File& file, FileId& id) {
  if (file.borrowed) return BorrowedHandle(file) && ReadId(BorrowedHandle(file), id);
  HANDLE handle = OpenHandle(Widen(file.path), FILE_READ_ATTRIBUTES);
  if (handle == INVALID_HANDLE_VALUE) return false;
  bool known = ReadId(handle, id);
  CloseHandle(handle);
  return known;
}

Result Rename(const File& file) {
  std::wstring from = Widen(file.path), to = Widen(file.new_path);
  if (file.has(kFresh)) {
    return MoveFileExW(from.c_str(), to.c_str(), MOVEFILE_WRITE_THROUGH) ? Result{}
                                                                         : Failure("rename");
  }
  // FILE_RENAME_INFO as FileRenameInfoEx reads it, which older headers do not declare. With POSIX
  // semantics the file that is replaced may be open, and its handles stay valid.
  struct Info {
    DWORD flags;
    HANDLE root;
    DWORD name_bytes;
    wchar_t name[1];
  };
  constexpr DWORD kReplaceIfExists = 1, kPosixSemantics = 2;
  constexpr int kFileRenameInfoEx = 22;
  auto name_bytes = static_cast<DWORD>(to.size() * sizeof(wchar_t));
  auto size = static_cast<DWORD>(sizeof(Info) + name_bytes);
  std::vector<uint64_t> buffer(size / sizeof(uint64_t) + 1);
  auto* info = reinterpret_cast<Info*>(buffer.data());
  info->flags = kReplaceIfExists | kPosixSemantics;
  info->name_bytes = name_bytes;
  memcpy(reinterpret_cast<char*>(info) + offsetof(Info, name), to.data(), name_bytes);

  HANDLE handle = OpenHandle(from, DELETE | SYNCHRONIZE);
  if (handle == INVALID_HANDLE_VALUE) return Failure("rename");
  auto kind = static_cast<FILE_INFO_BY_HANDLE_CLASS>(kFileRenameInfoEx);
  DWORD error = SetFileInformationByHandle(handle, kind, info, size) ? 0 : GetLastError();
  CloseHandle(handle);
  // FAT, SMB and Wine each have their own way to say that they lack it.
  bool lacking = error == ERROR_INVALID_PARAMETER || error == ERROR_INVALID_FUNCTION ||
                 error == ERROR_CALL_NOT_IMPLEMENTED;
  return error == 0 ? Result{} : Failure("rename", lacking ? ERROR_NOT_SUPPORTED : error);
}

// Shared locks stack, so each unlock takes off only its own.
bool ShareOneLock(int, int) { return false; }

// libuv offers no way to put another handle behind a descriptor.
bool Exchange(int, int) { return false; }

// The limit of the C runtime's table, from which Node's descriptors come.
int DescriptorLimit() { return 8192; }

void RemoveRecord(const std::string& path) {
  std::wstring wide = Widen(path);
  if (DeleteFileW(wide.c_str())) RemoveDirectoryW(wide.substr(0, wide.rfind(L'\\')).c_str());
}

}  // namespace fsmutex::os
