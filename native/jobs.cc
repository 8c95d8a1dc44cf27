#include "jobs.h"

#include <algorithm>
#include <chrono>
#include <climits>
#include <list>
#include <utility>

namespace fsmutex {
namespace {

using Clock = std::chrono::steady_clock;
using Guard = std::unique_lock<std::mutex>;
using std::chrono::microseconds;

constexpr microseconds kIdleLife{1'000'000};
constexpr microseconds kResendEvery{200};
constexpr microseconds kCancelPatience{2'000};
constexpr microseconds kShutdownPatience{100'000};

struct Runner {
  os::Thread thread{};
  os::Condition wake;
  Job* job = nullptr;
};

// Never destroyed: detached threads use it while the process exits. Its mutex guards every Runner,
// and of every Job all but `file`, which is the running thread's.
struct Pool {
  std::mutex mutex;
  std::list<Runner*> idle;
  int acquisitions = 0;
}& pool = *new Pool;

// Waits until `done`, for `patience` at most, asking again at least once in `every`.
template <typename Done>
bool Await(os::Condition& condition, Guard& guard, microseconds patience, microseconds every,
           Done done) {
  for (auto end = Clock::now() + patience; !done();) {
    auto left = std::chrono::duration_cast<microseconds>(end - Clock::now());
    if (left.count() <= 0) return false;
    condition.Wait(guard, std::min(left, every).count());
  }
  return true;
}

}  // namespace

struct Job final : Waiter {
  // kQuitting: the thread has seen the cancellation, and there is no way back.
  enum State { kRunning, kBlocked, kQuitting, kDone };

  Job(Jobs* jobs, Verb what, const File& on) : owner(jobs), verb(what), request(on), file(on) {}

  Jobs* owner;  // Without one, the job deletes itself.
  const Verb verb;
  const File request;
  File file;
  Result result;
  int id = 0;
  bool cancelled = false;
  bool collecting = false;  // Its JavaScript thread is waiting for it, and needs no announcement.
  bool outdated = false;    // It may have looked at the path before its present caller asked.
  State state = kRunning;
  os::Thread thread{};

  Result BeginBlocking() override {
    Guard guard(pool.mutex);
    // The file that is open may have been replaced, and its holder is not the one to wait for.
    if (!cancelled && std::exchange(outdated, false)) return {kLost};
    state = cancelled ? kQuitting : kBlocked;
    return {cancelled ? kInterrupted : kOk};
  }

  void EndBlocking(bool granted) override {
    Guard guard(pool.mutex);
    state = kRunning;
    // Only a local name check is left, which is over by the time that the event loop has woken.
    if (granted && request.has(kInline) && owner && !cancelled) owner->announce_(id);
  }

  // Returns whether the job is done.
  bool Interrupt() {
    if (state == kBlocked) os::Interrupt(thread);
    return state == kDone;
  }

  void Run(Guard& guard) {
    Result outcome;
    do {
      bool again = std::exchange(outdated, false);
      guard.unlock();
      if (again && file.fd >= 0) Perform(Verb::kRelease, file);
      outcome = Perform(verb, file, this);
      guard.lock();
    } while (outdated && !cancelled);
    if (cancelled && file.fd >= 0) {
      // Granted too late. Its JavaScript thread may be busy or gone, so give it back here.
      state = kQuitting;
      guard.unlock();
      Perform(Verb::kRelease, file);
      guard.lock();
    }
    if (verb == Verb::kAcquire) pool.acquisitions--;
    result = outcome;
    state = kDone;
    if (!owner) {
      delete this;
      return;
    }
    owner->finished_.Notify();
    if (!cancelled && !collecting) owner->announce_(id);
  }
};

namespace {

void Serve(void* argument) {
  auto* self = static_cast<Runner*>(argument);
  Guard guard(pool.mutex);
  do {
    self->job->Run(guard);
    self->job = nullptr;
    // The latest to finish is used first, so that the others grow old and end.
    pool.idle.push_back(self);
  } while (Await(self->wake, guard, kIdleLife, kIdleLife, [&] { return self->job != nullptr; }));
  pool.idle.erase(std::find(pool.idle.begin(), pool.idle.end(), self));
  os::EndThread(self->thread);
  delete self;
}

// Call with the pool's mutex held. Deletes a job that it cannot start.
Result Dispatch(Job* job) {
  Runner* runner;
  if (pool.idle.empty()) {
    runner = new Runner;
    Result started = os::StartThread(runner->thread, Serve, runner);
    if (started.failed()) {
      delete runner;
      delete job;
      return started;
    }
  } else {
    runner = pool.idle.back();
    pool.idle.pop_back();
    runner->wake.Notify();
  }
  runner->job = job;
  job->thread = runner->thread;
  if (job->verb == Verb::kAcquire) pool.acquisitions++;
  return {};
}

void DiscardJob(Job* job) {
  Jobs::Discard(job->file);
  delete job;
}

}  // namespace

Jobs::~Jobs() {
  Guard guard(pool.mutex);
  cancelled_.merge(active_);
  for (auto [id, job] : cancelled_) job->cancelled = true;
  Await(finished_, guard, kShutdownPatience, kResendEvery, [&] {
    bool all_done = true;
    for (auto [id, job] : cancelled_) all_done &= job->Interrupt();
    return all_done;
  });
  std::list<Job*> done;
  for (auto [id, job] : cancelled_) {
    job->owner = nullptr;
    if (job->state == Job::kDone) done.push_back(job);
  }
  guard.unlock();
  for (Job* job : done) DiscardJob(job);
}

Result Jobs::Start(Verb verb, File& file) {
  Guard guard(pool.mutex);
  if (verb == Verb::kAcquire) {
    if (Job* adopted = Adopt(file)) return {Register(adopted)};
    if (pool.acquisitions >= kMaxAcquisitions) return {kTooMany};
    Result prepared = file.has(kWait) ? os::PrepareInterrupts() : Result{};
    if (prepared.failed()) return prepared;
  }
  auto* job = new Job(this, verb, file);
  Result started = Dispatch(job);
  if (started.failed()) return started;
  file.fd = -1;
  return {Register(job)};
}

// A call that could not be interrupted serves the next like request, so threads do not pile up.
Job* Jobs::Adopt(const File& file) {
  for (auto [id, job] : cancelled_) {
    const File& other = job->request;
    if (job->state <= Job::kBlocked && other.path == file.path && other.flags == file.flags &&
        other.permissions == file.permissions && other.start == file.start &&
        other.length == file.length && other.source == file.source &&
        other.guarded == file.guarded && other.original == file.original) {
      // A blocked thread leaves its file alone. Only a local name can be checked from here.
      bool checked = job->state == Job::kBlocked && file.has(kInline);
      if (checked && !os::CheckName(job->file).is(kOk)) continue;
      cancelled_.erase(id);
      job->cancelled = false;
      job->outdated = !checked;
      if (!checked) job->Interrupt();
      return job;
    }
  }
  return nullptr;
}

int Jobs::Register(Job* job) {
  do last_id_ = last_id_ % INT_MAX + 1;
  while (active_.count(last_id_) || cancelled_.count(last_id_));
  active_[job->id = last_id_] = job;
  return last_id_;
}

std::optional<Jobs::Finished> Jobs::Collect(int id, int64_t patience) {
  auto found = active_.find(id);
  if (found == active_.end()) return std::nullopt;
  Job* job = found->second;
  Guard guard(pool.mutex);
  microseconds limit(patience);
  job->collecting = true;
  if (!Await(finished_, guard, limit, limit, [&] { return job->state == Job::kDone; })) {
    job->collecting = false;
    return std::nullopt;
  }
  active_.erase(found);
  Finished finished{job->result, std::move(job->file)};
  delete job;
  return finished;
}

bool Jobs::Cancel(int id) {
  bool first_call = cancelled_.insert(active_.extract(id)).inserted;
  auto found = cancelled_.find(id);
  if (found == cancelled_.end()) return true;
  Job* job = found->second;
  Guard guard(pool.mutex);
  job->cancelled = true;
  // On a local file system the thread answers within microseconds, and waiting for that means
  // that the descriptor is closed by the time the caller hears of the abort.
  auto patience = first_call && job->request.has(kInline) ? kCancelPatience : microseconds(0);
  if (!Await(finished_, guard, patience, kResendEvery, [&] { return job->Interrupt(); })) {
    return false;
  }
  guard.unlock();
  cancelled_.erase(found);
  DiscardJob(job);
  return true;
}

void Jobs::Discard(File& file) {
  if (file.fd < 0) return;
  if (!(file.traits & kLocal)) {
    Guard guard(pool.mutex);
    if (!Dispatch(new Job(nullptr, Verb::kRelease, file)).failed()) return;
  }
  Perform(Verb::kRelease, file);
}

}  // namespace fsmutex
