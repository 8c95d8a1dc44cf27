// The life of one lock, the same on every system.
#pragma once

#include "os.h"

namespace fsmutex {

// Described in types/addon.d.ts, and must match it.
enum class Verb {
  kAcquire = 0,
  kPeek = 1,
  kClassify = 2,
  kUpgrade = 3,
  kDowngrade = 4,
  kVerify = 5,
  kConfirm = 6,
  kCopyAccess = 7,
  kRelease = 8,
  kRename = 9,
  kShareAccess = 10,
  kCheckLink = 11,
};

// Whether the verb acts on a lock that is held, rather than on a path.
inline bool ActsOnLock(Verb verb) { return verb >= Verb::kUpgrade && verb <= Verb::kRelease; }

// Brackets each call that may block, so that another thread can end the wait.
class Waiter {
 public:
  // kOk to go on, kInterrupted if the wait has been cancelled, or kLost if it now serves a later
  // request, for which the path has to be opened again.
  virtual Result BeginBlocking() = 0;
  virtual void EndBlocking(bool granted) = 0;

 protected:
  ~Waiter() = default;
};

// Afterwards the file is open only if it has to be released. Without a waiter nothing blocks.
Result Perform(Verb verb, File& file, Waiter* waiter = nullptr);

}  // namespace fsmutex
