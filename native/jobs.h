// Performs verbs on the addon's own threads, and ends their waits on request.
#pragma once

#include <functional>
#include <map>
#include <optional>

#include "lock.h"

namespace fsmutex {

struct Job;

// The jobs of one JavaScript thread, which alone calls these methods. The threads that run them
// belong to the process.
class Jobs {
 public:
  struct Finished {
    Result result;
    File file;
  };

  // `announce` is called on another thread when a job can be collected or is about to be, and must
  // not block. It may be called more than once for a job.
  explicit Jobs(std::function<void(int id)> announce) : announce_(std::move(announce)) {}

  // Cancels every job. `announce` is not called afterwards.
  ~Jobs();

  // Returns the job's id. The job takes `file` only if it starts.
  Result Start(Verb verb, File& file);

  // Ends a job that has finished, waiting so long for it to do so.
  std::optional<Finished> Collect(int id, int64_t microseconds);

  // Gives up an acquisition; a lock that it has won or wins is released. To be repeated until it
  // returns true, which means that nothing is left of the job.
  bool Cancel(int id);

  // Releases a lock that nobody wants: at once if that cannot hang, else on a thread.
  static void Discard(File& file);

 private:
  friend struct Job;

  Job* Adopt(const File& file);
  int Register(Job* job);

  std::function<void(int id)> announce_;
  std::map<int, Job*> active_;
  std::map<int, Job*> cancelled_;
  os::Condition finished_;
  int last_id_ = 0;
};

}  // namespace fsmutex
