// Runs native/lock.cc on a model of how macOS wakes those that wait for a file's lock, and prints
// how many of three blocked readers are inside after the writer has left.
//
// The model follows xnu's kern_lockf.c: flock and fcntl locks conflict, and an unlock wakes only
// the first waiter, with the rest put behind it, unless one of them waits in fcntl.
#include <condition_variable>
#include <cstdio>
#include <cstdlib>
#include <list>
#include <thread>

#include "../../native/lock.h"

namespace fsmutex {
namespace {

struct Request {
  int fd;
  bool exclusive;
  bool wakes_one;
  bool asleep = false;
  std::list<Request*> behind{};
};

std::mutex kernel;
std::condition_variable changed;
std::list<Request*> granted;
int sleepers = 0, inside = 0, last_fd = 0;

Request* Blocker(const Request& request) {
  for (Request* other : granted) {
    if (other->fd != request.fd && (other->exclusive || request.exclusive)) return other;
  }
  return nullptr;
}

void Wake(Request& request) {
  request.asleep = false;
  sleepers--;
  changed.notify_all();
}

struct Patient final : Waiter {
  Result BeginBlocking() override { return {}; }
  void EndBlocking(bool) override {}
};

File Take(uint32_t flags) {
  File file;
  file.flags = flags | kWait;
  Patient waiter;
  Perform(Verb::kAcquire, file, &waiter);
  return file;
}

}  // namespace

Result os::Open(File& file) {
  std::lock_guard guard(kernel);
  file.fd = ++last_fd;
  file.traits = kLocal;
  return {};
}

void os::Close(File&) {}
Result os::CheckName(const File&) { return {}; }

Result os::Lock(const File& file, bool exclusive, bool wait) {
  std::unique_lock guard(kernel);
  auto* request = new Request{file.fd, exclusive, !file.has(kFcntl)};
  while (Request* blocker = Blocker(*request)) {
    if (!wait) return {kBusy};
    blocker->behind.splice(blocker->behind.end(), request->behind);
    blocker->behind.push_back(request);
    if (file.has(kFcntl)) blocker->wakes_one = false;
    request->asleep = true;
    sleepers++;
    changed.notify_all();
    changed.wait(guard, [&] { return !request->asleep; });
  }
  granted.push_back(request);
  return {};
}

void os::Unlock(const File& file) {
  std::lock_guard guard(kernel);
  granted.remove_if([&](Request* lock) {
    if (lock->fd != file.fd) return false;
    while (!lock->behind.empty()) {
      Request* first = lock->behind.front();
      lock->behind.pop_front();
      if (lock->wakes_one) first->behind.splice(first->behind.end(), lock->behind);
      Wake(*first);
    }
    return true;
  });
}

}  // namespace fsmutex

int main() {
  using namespace fsmutex;
  constexpr int kReaders = 3;
  auto settle = [] {
    std::unique_lock guard(kernel);
    changed.wait(guard, [] { return sleepers + inside == kReaders; });
  };
  File writer = Take(kExclusive);
  for (int reader = 0; reader < kReaders; reader++) {
    std::thread([] {
      Take(0);
      std::lock_guard guard(kernel);
      inside++;
      changed.notify_all();
    }).detach();
  }
  settle();
  os::Unlock(writer);
  settle();
  std::printf("%d", inside);
  std::fflush(stdout);
  std::_Exit(0);
}
