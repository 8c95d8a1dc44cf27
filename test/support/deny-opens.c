// An addon for the tests on Windows. It makes fs_mutex.node's CreateFileW deny access, as NTFS does
// for a moment while it deletes a file and Wine never does. Variables of the environment steer it:
//
//   DENY_NAME    the end of the paths that it acts on
//   DENY_SCRIPT  a character for each coming open: 'x' denies it, 'p' says that a deletion is
//                pending, '.' lets it pass, and a last '*' repeats the character before it
#include <wchar.h>
#include <windows.h>

static BOOL IsWatched(const wchar_t* path) {
  wchar_t name[MAX_PATH];
  size_t length = GetEnvironmentVariableW(L"DENY_NAME", name, MAX_PATH);
  return length > 0 && wcslen(path) >= length && wcscmp(path + wcslen(path) - length, name) == 0;
}

static char NextStep(void) {
  char script[64];
  if (!GetEnvironmentVariableA("DENY_SCRIPT", script, sizeof script)) return '.';
  if (script[1] != '*') SetEnvironmentVariableA("DENY_SCRIPT", script[1] ? script + 1 : NULL);
  return script[0];
}

static HANDLE WINAPI Open(LPCWSTR path, DWORD access, DWORD share, LPSECURITY_ATTRIBUTES security,
                          DWORD disposition, DWORD flags, HANDLE model) {
  char step = IsWatched(path) ? NextStep() : '.';
  if (step == '.') return CreateFileW(path, access, share, security, disposition, flags, model);
  // This also leaves the status where RtlGetLastNtStatus finds it.
  FARPROC set = GetProcAddress(GetModuleHandleA("ntdll.dll"), "RtlNtStatusToDosError");
  ((ULONG(WINAPI*)(ULONG))(void (*)(void))set)(step == 'p' ? 0xC0000056 : 0xC0000022);
  SetLastError(ERROR_ACCESS_DENIED);
  return INVALID_HANDLE_VALUE;
}

__declspec(dllexport) void* napi_register_module_v1(void* env, void* exports) {
  (void)env;
  char* base = (char*)GetModuleHandleA("fs_mutex.node");
  IMAGE_NT_HEADERS* headers = (IMAGE_NT_HEADERS*)(base + ((IMAGE_DOS_HEADER*)base)->e_lfanew);
  IMAGE_DATA_DIRECTORY table = headers->OptionalHeader.DataDirectory[IMAGE_DIRECTORY_ENTRY_IAT];
  void** imports = (void**)(base + table.VirtualAddress);
  DWORD protection;
  VirtualProtect(imports, table.Size, PAGE_READWRITE, &protection);
  for (size_t at = 0; at < table.Size / sizeof *imports; at++) {
    if (imports[at] == (void*)CreateFileW) imports[at] = (void*)Open;
  }
  return exports;
}
