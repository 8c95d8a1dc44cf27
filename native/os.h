// What the core needs from an operating system. posix.cc with linux.cc or darwin.cc, or
// windows.cc, provides it. Every function here may be called from any thread.
#pragma once

#include <array>
#include <cstdint>
#include <mutex>
#include <optional>
#include <string>

#ifdef _WIN32
#include <condition_variable>
#else
#include <pthread.h>
#endif

namespace fsmutex {

// Flag, Outcome and Trait are described in types/addon.d.ts, and must match it.
enum Flag : uint32_t {
  kExclusive = 1,
  kFcntl = 2,
  kNoLock = 4,
  kWait = 8,
  kCreate = 16,
  kFresh = 32,
  kSidecar = 64,
  kRemove = 128,
  kAppend = 256,
  kInline = 512,
  kReplaceable = 1024,
  kSpin = 2048,
  kReadOnly = 4096,
  kAdvisory = 8192,
};

enum Outcome : int {
  kOk = 0,
  kBusy = -1,
  kLost = -2,
  kSymlink = -3,
  kFolder = -4,
  kSpecial = -5,
  kUnstable = -6,
  kTooMany = -7,
  kHostOnly = -8,
  kGroupNotKept = -9,
  kAclNotKept = -10,
  kInUse = -11,
  kInterrupted = -12,  // Never reaches JavaScript.
};

enum Trait : int { kLocal = 1, kNetwork = 2, kUnwritable = 4, kAppends = 8, kSmb = 16 };
constexpr int kTraitBits = 5;
constexpr int kMaxAcquisitions = 4096;

// An Outcome or a number that is not negative; or, with `syscall` set, libuv's number for an error.
struct Result {
  int value = kOk;
  const char* syscall = nullptr;

  bool failed() const { return syscall != nullptr; }
  bool is(int outcome) const { return !failed() && value == outcome; }
};

using FileId = std::array<uint64_t, 3>;

// A file's owner, group and permission bits. Windows has none.
struct Status {
  uint32_t uid = 0, gid = 0, mode = 0;
};

// One file's share of a descriptor that the whole process has to use. It stands in for the calls of
// the same names in `os`.
class SharedHandle {
 public:
  virtual ~SharedHandle() = default;
  virtual Result Lock(bool exclusive, bool wait) = 0;
  virtual void Unlock() = 0;
  virtual Result CheckName(const std::string& path) = 0;
  virtual Result CheckLease() = 0;
};

// A request for a lock and, once `fd` is set, the open file that carries it.
struct File {
  std::string path;
  bool borrowed = false;  // `source` stands in place of the path.
  int source = -1;        // A caller's descriptor, which is duplicated and never closed.
  std::string new_path;   // Only for a rename.
  uint32_t flags = 0;
  uint32_t permissions = 0;
  int64_t start = 0;
  int64_t length = 0;   // 0: the whole file, however it grows.
  std::string guarded;  // Of a sidecar: the file whose users are to use it too.
  std::optional<Status> guarded_status;
  int original = -1;  // Of a temporary file: the descriptor of the file that it replaces.
  FileId original_id{};

  int fd = -1;
  FileId id{};
  Status status;
  bool created = false;
  bool id_changes = false;  // With the content, and is the same for all empty files.
  int traits = 0;           // kLocal, or kNetwork and perhaps kSmb.
  int access = 0;           // kUnwritable and kAppends.
  int write_error = 0;      // Why it is open only for reading, if it is.
  // Only with kSmb. Like `fd`, it is set by Open and freed by Close.
  SharedHandle* shared = nullptr;
  void* pin = nullptr;  // Set by Pin.

  bool has(uint32_t flag) const { return (flags & flag) != 0; }
};

namespace os {

// Whether a second lock on one descriptor is added to the first, rather than replacing it.
#ifdef _WIN32
constexpr bool kLocksStack = true;
#else
constexpr bool kLocksStack = false;
#endif

// Whether a wait for a lock holds up every other call on that descriptor and on its duplicates.
#ifdef _WIN32
constexpr bool kWaitOccupiesDescriptor = true;
#else
constexpr bool kWaitOccupiesDescriptor = false;
#endif

// Whether an unlock wakes just one of those that wait in flock. If that is a reader, the other
// readers sleep on until it has left. The tests define the macro, to run on a model of that kernel.
#if defined(__APPLE__) || defined(FS_MUTEX_FLOCK_WAKES_ONE)
constexpr bool kFlockWakesOne = true;
#else
constexpr bool kFlockWakesOne = false;
#endif

// Fills in the file's second half. kBusy and kInUse mean that it cannot be opened just now.
Result Open(File& file);
void Close(File& file);

// Keeps a sidecar that has just been locked from being deleted, where the system can. It answers as
// Open does, or kLost if the file has gone. Unpin comes before the unlock.
#ifdef _WIN32
Result Pin(File& file);
void Unpin(File& file);
#else
inline Result Pin(File&) { return {}; }
inline void Unpin(File&) {}
#endif

// kOk, kBusy, kInterrupted, or kLost where a server no longer knows the file.
Result Lock(const File& file, bool exclusive, bool wait);
void Unlock(const File& file);

// kOk or kBusy as Lock would answer, without taking the lock where the system allows that.
Result TestLock(const File& file, bool exclusive);

// kOk if the path names the open file, else kLost. A borrowed descriptor must still be open on it.
Result CheckName(const File& file);

// kLost if a server has revoked the lock.
Result CheckLease(const File& file);

// Deletes the file if it is empty and the path is its only name.
void RemoveIfEmpty(const File& file);

// These three are described with their verbs in types/addon.d.ts. ShareAccess takes a lock, or a
// file that is not open.
Result CopyAccess(File& file);
void ShareAccess(const File& file);
Result CheckLink(const File& file);

// The Traits of the file system of a folder, or of a borrowed descriptor.
Result Classify(const File& file);

// Gives the file at `path` the name `new_path` in one step, as types/addon.d.ts describes.
Result Rename(const File& file);

// Which file the path or the borrowed descriptor leads to, without opening it for I/O. A descriptor
// is asked without a call to its server where the system allows that. False if it cannot be told.
bool Identify(const File& file, FileId& id);

// Whether unlocking one of two descriptors would also free the shared lock of the other.
bool ShareOneLock(int a, int b);

// Makes each descriptor refer to the other's open file. False, with no change, if it cannot.
bool Exchange(int a, int b);

int DescriptorLimit();

// Deletes a soft lock's owner record and, if that leaves it empty, the folder around it.
void RemoveRecord(const std::string& path);

// Two processes for which both are equal mean the same by a pid. `boot` is empty if unknown.
struct PidSpace {
  std::string boot;
  std::string pid_namespace;
};
PidSpace OwnPidSpace();

// When a process started, in the system's own unit.
constexpr int64_t kProcessGone = -1;
constexpr int64_t kProcessHidden = -2;
int64_t ProcessStart(int pid);

#ifdef _WIN32
using Thread = void*;
#else
using Thread = pthread_t;
#endif

constexpr size_t kStackSize = 256 * 1024;

// Starts a detached thread. EndThread frees `thread` once nobody will interrupt it again.
Result StartThread(Thread& thread, void (*run)(void*), void* argument);
void EndThread(Thread thread);

// Makes a Lock call that is blocked on the thread return kInterrupted. It misses a call that has
// not begun, so callers repeat it. PrepareInterrupts must have succeeded; neither is reentrant.
Result PrepareInterrupts();
void Interrupt(Thread thread);

// Node unloads an addon with the last Worker that used it, while our threads may still run.
void PinLibrary();

// A condition variable on a monotonic clock. The standard one would need glibc 2.30 for that.
class Condition {
 public:
  Condition();
  ~Condition();
  void Notify();
  void Wait(std::unique_lock<std::mutex>& lock, int64_t microseconds);

 private:
#ifdef _WIN32
  std::condition_variable condition_;
#else
  pthread_cond_t condition_;
#endif
};

}  // namespace os
}  // namespace fsmutex
