// What the windows files share.
#pragma once

#ifndef NOMINMAX
#define NOMINMAX
#endif
#include <windows.h>

#include "os.h"

namespace fsmutex::os {

constexpr DWORD kShareAll = FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE;

// Looks a function up in a loaded module, or in the running program where `module` is null. Node
// has a C runtime of its own, so descriptors must go through its libuv; finding that by name
// spares every build system libuv's headers and import library.
template <typename Function>
Function* Import(const wchar_t* module, const char* name) {
  FARPROC address = GetProcAddress(GetModuleHandleW(module), name);
  return reinterpret_cast<Function*>(reinterpret_cast<void (*)()>(address));
}

inline Result Failure(const char* syscall, DWORD error = GetLastError()) {
  static const auto translate = Import<int(int)>(nullptr, "uv_translate_sys_error");
  constexpr int kUvUnknown = -4094;
  return {translate ? translate(static_cast<int>(error)) : kUvUnknown, syscall};
}

// lib/ passes paths in their \\?\ form, which has no length limit.
inline std::wstring Widen(const std::string& text) {
  int size = static_cast<int>(text.size());
  std::wstring wide(text.size(), L'\0');
  wide.resize(MultiByteToWideChar(CP_UTF8, 0, text.data(), size, wide.data(), size));
  return wide;
}

// Creates a file that nobody can open who cannot open `original`. Fails as CreateFile does.
HANDLE CreateLike(int original, const std::wstring& path);

}  // namespace fsmutex::os
