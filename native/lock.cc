#include "lock.h"

#include <atomic>
#include <chrono>
#include <thread>

#include "borrowed.h"

namespace fsmutex {
namespace {

// A path that names another file after each of so many immediate grants will never settle.
constexpr int kMaxRestarts = 200;
constexpr int kMaxRetakes = 50;

using Clock = std::chrono::steady_clock;
constexpr std::chrono::microseconds kSpinTime{30};
constexpr std::chrono::microseconds kBriefWait{1000};
// A scanner is done with a file by then. An editor may keep it for good, and the caller must hear.
constexpr std::chrono::seconds kInUsePatience{10};

// Whether the latest wait of this process ended soon, and with the lock.
std::atomic<bool> waits_are_brief{false};

Result TryLock(const File& file, bool exclusive) {
  return file.has(kNoLock) ? Result{} : os::Lock(file, exclusive, false);
}

// Where flock wakes one waiter, its locks conflict with fcntl's, and a waiter in fcntl makes the
// unlock wake them all. So a reader waits there, and then changes to the kind that it asked for.
Result Block(const File& file) {
  bool may_be_left_asleep = os::kFlockWakesOne && !file.has(kExclusive | kFcntl);
  if (may_be_left_asleep && file.traits == kLocal && !file.borrowed) {
    File region = file;
    region.flags |= kFcntl;
    Result result = os::Lock(region, false, true);
    if (result.is(kOk)) {
      os::Unlock(region);
      result = os::Lock(file, false, false);
      return result.is(kBusy) ? Result{kInterrupted} : result;
    }
    if (!result.failed()) return result;
  }
  return os::Lock(file, file.has(kExclusive), true);
}

Result AwaitLock(const File& file, Waiter& waiter) {
  auto began = Clock::now();
  Result result{kInterrupted};
  while (result.is(kInterrupted) && (result = waiter.BeginBlocking()).is(kOk)) {
    result = Block(file);
    waiter.EndBlocking(result.is(kOk));
  }
  waits_are_brief = result.is(kOk) && Clock::now() - began < kBriefWait;
  return result;
}

// Going to sleep and being woken takes two thread switches, through which the lock lies idle. While
// waits are brief, a few more tries are cheaper for everybody.
Result Spin(const File& file) {
  Result result{kBusy};
  for (auto end = Clock::now() + kSpinTime; result.is(kBusy) && Clock::now() < end;) {
    result = TryLock(file, file.has(kExclusive));
  }
  return result;
}

// For the obstacles that no call can wait for: a deletion in progress, a lease being recalled, a
// borrowed descriptor that is in use.
bool Pause(Waiter& waiter) {
  if (waiter.BeginBlocking().is(kInterrupted)) return false;
  waiter.EndBlocking(false);
  std::this_thread::sleep_for(std::chrono::milliseconds(2));
  return true;
}

Result Open(File& file) {
  Result result = os::Open(file);
  if (!result.is(kOk) || !file.borrowed || borrowed::Claim(file)) return result;
  os::Close(file);
  return {kBusy};
}

void Close(File& file) {
  if (file.borrowed) borrowed::Unclaim(file);
  os::Close(file);
}

// Closing alone is not enough: a child between fork and exec has a copy of the descriptor.
void UnlockAndClose(File& file) {
  os::Unpin(file);
  if (!file.has(kNoLock)) os::Unlock(file);
  Close(file);
}

Result Acquire(File& file, Waiter* waiter) {
  if (!file.has(kWait)) waiter = nullptr;
  // The caller's next use of its own descriptor would stop the event loop.
  bool must_poll = os::kWaitOccupiesDescriptor && file.borrowed;
  Clock::duration in_use_for{};
  for (int restarts = 0; restarts < kMaxRestarts; restarts++) {
    Result result = Open(file);
    if (result.is(kOk)) result = TryLock(file, file.has(kExclusive));
    if (result.is(kBusy) && file.has(kSpin) && file.fd >= 0 && waits_are_brief) result = Spin(file);
    if (result.is(kBusy) && waiter && file.fd >= 0 && !must_poll) {
      restarts = 0;
      result = AwaitLock(file, *waiter);
    }
    if (result.is(kOk)) {
      result = os::Pin(file);
      // The file may have been replaced since we opened it; a lock on the old one excludes nobody.
      // A file that we have just created is checked before it is renamed.
      if (result.is(kOk) && !file.has(kFresh)) result = os::CheckName(file);
      if (result.is(kOk) && !file.guarded.empty()) os::ShareAccess(file);
      if (result.is(kOk)) return {file.fd << kTraitBits | file.traits | file.access};
      UnlockAndClose(file);
    } else if (file.fd >= 0) {
      Close(file);
    }
    if (!result.is(kInUse)) in_use_for = {};
    if (waiter && (result.is(kBusy) || (result.is(kInUse) && in_use_for < kInUsePatience))) {
      auto began = Clock::now();
      if (!Pause(*waiter)) return {kInterrupted};
      in_use_for += Clock::now() - began;
      restarts = 0;
    } else if (!result.is(kLost)) {
      return result;
    }
  }
  return {kUnstable};
}

Result Peek(File& file) {
  constexpr int kFree = 0, kHeldShared = 1, kHeldExclusive = 2;
  Result result = os::Open(file);
  if (!result.is(kOk)) return result;
  int state = kHeldExclusive;
  if ((result = os::TestLock(file, false)).is(kOk)) {
    state = (result = os::TestLock(file, true)).is(kOk) ? kFree : kHeldShared;
  }
  os::Close(file);
  return result.failed() ? result : Result{state};
}

Result Verify(const File& file) {
  Result result = os::CheckName(file);
  return result.is(kOk) ? os::CheckLease(file) : result;
}

// Where a wait cannot be interrupted, one that was given up takes the file for an instant.
bool RetakeShared(const File& file) {
  for (int tries = os::kLocksStack ? kMaxRetakes : 1; !TryLock(file, false).is(kOk);) {
    if (--tries == 0) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  return true;
}

Result Upgrade(File& file) {
  if (file.borrowed && !borrowed::Convert(file, true)) return {kBusy};
  // Locking again would hide that a server had revoked the lock.
  Result result = os::CheckLease(file);
  if (!result.is(kOk)) return result;
  if (os::kLocksStack) os::Unlock(file);
  result = TryLock(file, true);
  if (result.is(kOk)) {
    file.flags |= kExclusive;
  } else if (!RetakeShared(file)) {
    // A refusal has cost the shared lock on Linux (flock) and on Windows, and a writer is in.
    return {kLost};
  } else if (file.borrowed) {
    borrowed::Convert(file, false);
  }
  return os::CheckName(file).is(kOk) ? result : Result{kLost};
}

Result Downgrade(File& file) {
  Result result = os::CheckLease(file);
  if (!result.is(kOk)) return result;
  if (!TryLock(file, false).is(kOk)) return {kLost};
  // Of two stacked locks, the exclusive one goes first.
  if (os::kLocksStack) os::Unlock(file);
  file.flags &= ~kExclusive;
  if (file.borrowed) borrowed::Convert(file, false);
  return {};
}

Result Release(File& file) {
  if (file.has(kRemove)) {
    os::Unpin(file);
    bool alone = file.has(kExclusive);
    if (!alone) {
      // Unlock first, or two readers that leave together would each refuse the other.
      os::Unlock(file);
      alone = TryLock(file, true).is(kOk);
    }
    // If the path names another file by now, that one is somebody else's lock.
    if (alone && Verify(file).is(kOk)) os::RemoveIfEmpty(file);
  }
  UnlockAndClose(file);
  return {};
}

}  // namespace

Result Perform(Verb verb, File& file, Waiter* waiter) {
  switch (verb) {
    case Verb::kAcquire:
      return Acquire(file, waiter);
    case Verb::kPeek:
      return Peek(file);
    case Verb::kClassify:
      return os::Classify(file);
    case Verb::kRename:
      return os::Rename(file);
    case Verb::kShareAccess:
      os::ShareAccess(file);
      return {};
    case Verb::kCheckLink:
      return os::CheckLink(file);
    case Verb::kCopyAccess:
      return os::CopyAccess(file);
    case Verb::kUpgrade:
      return Upgrade(file);
    case Verb::kDowngrade:
      return Downgrade(file);
    case Verb::kVerify:
      return Verify(file);
    case Verb::kConfirm:
      return os::CheckLease(file);
    case Verb::kRelease:
      break;
  }
  return Release(file);
}

}  // namespace fsmutex
