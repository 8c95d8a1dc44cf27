#include "command.h"

#include <cstdlib>

#ifdef _WIN32
#include "win32.h"
#else
#include <signal.h>

#include <atomic>
#endif

namespace fsmutex {
namespace {

#ifdef _WIN32

HANDLE job = nullptr;

bool SetLimits(DWORD flags) {
  JOBOBJECT_EXTENDED_LIMIT_INFORMATION limits = {};
  limits.BasicLimitInformation.LimitFlags = flags;
  return SetInformationJobObject(job, JobObjectExtendedLimitInformation, &limits, sizeof limits);
}

// libuv's job ends our children with us, but lets all of theirs break away. It is made at the first
// spawn and so nests inside this one, which only a process that asks for it leaves. Without
// BREAKAWAY_OK, that one could not be started at all. Only our end closes the handle.
void Supervise() {
  job = CreateJobObjectW(nullptr, nullptr);
  if (job && SetLimits(JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE | JOB_OBJECT_LIMIT_BREAKAWAY_OK)) {
    AssignProcessToJobObject(job, GetCurrentProcess());
  }
}

// Returns whether the process was running, and has ended now.
bool End(DWORD pid) {
  // One that is stuck in a driver must not keep the lock for ever.
  constexpr DWORD kPatienceMs = 5000;
  constexpr DWORD kAccess = PROCESS_TERMINATE | PROCESS_QUERY_INFORMATION | SYNCHRONIZE;
  HANDLE process = pid == GetCurrentProcessId() ? nullptr : OpenProcess(kAccess, FALSE, pid);
  if (!process) return false;
  // The pid may be another process's by now.
  BOOL ours = FALSE;
  bool runs = IsProcessInJob(process, job, &ours) && ours &&
              WaitForSingleObject(process, 0) == WAIT_TIMEOUT;
  if (runs) TerminateProcess(process, CONTROL_C_EXIT);
  bool ended = runs && WaitForSingleObject(process, kPatienceMs) == WAIT_OBJECT_0;
  CloseHandle(process);
  return ended;
}

// They go one by one, because ending the job would end this process too, and free the lock before
// the others have gone. A process may have started another before its end, so this looks again.
void EndDescendants() {
  // It is JOBOBJECT_BASIC_PROCESS_ID_LIST with room for more than one.
  struct {
    DWORD assigned, listed;
    ULONG_PTR pids[1024];
  } list;
  for (bool again = true; again;) {
    again = false;
    list.listed = 0;
    QueryInformationJobObject(job, JobObjectBasicProcessIdList, &list, sizeof list, nullptr);
    for (DWORD at = 0; at < list.listed; at++) again |= End(static_cast<DWORD>(list.pids[at]));
  }
}

void Finish(bool cut_short) {
  if (!job) return;
  if (cut_short) {
    EndDescendants();
  } else {
    SetLimits(JOB_OBJECT_LIMIT_BREAKAWAY_OK);
  }
}

int RealTimeSignal(int) { return 0; }

#else

struct sigaction runtime_action;
std::atomic<int> killed_pid{0}, killed_by{0};

// Runs before the runtime hears of the child, and so before it collects the status.
void OnChild(int number, siginfo_t* info, void* context) {
  constexpr int kFirstRealTime = 32;
  bool killed = info->si_code == CLD_KILLED || info->si_code == CLD_DUMPED;
  if (killed && info->si_status >= kFirstRealTime) {
    killed_by = info->si_status;
    killed_pid = info->si_pid;
  }
  if (runtime_action.sa_flags & SA_SIGINFO) {
    runtime_action.sa_sigaction(number, info, context);
  } else if (runtime_action.sa_handler != SIG_DFL && runtime_action.sa_handler != SIG_IGN) {
    runtime_action.sa_handler(number);
  }
}

void Supervise() {
  sigaction(SIGCHLD, nullptr, &runtime_action);
  struct sigaction action = runtime_action;
  action.sa_flags |= SA_SIGINFO | SA_RESTART;
  action.sa_sigaction = OnChild;
  sigaction(SIGCHLD, &action, nullptr);
}

void Finish(bool) {}

int RealTimeSignal(int pid) { return killed_pid == pid ? killed_by.load() : 0; }

#endif

using Arguments = const Napi::CallbackInfo&;

int First(Arguments arguments) { return arguments[0].As<Napi::Number>().Int32Value(); }

}  // namespace

Napi::Object CommandSupport(Napi::Env env) {
  auto support = Napi::Object::New(env);
  auto add = [&](const char* name, auto function) {
    support.Set(name, Napi::Function::New(env, function, name));
  };
  add("supervise", [](Arguments) { Supervise(); });
  add("finish", [](Arguments arguments) { Finish(arguments[0].As<Napi::Boolean>()); });
  add("realTimeSignal", [](Arguments arguments) -> Napi::Value {
    return Napi::Number::New(arguments.Env(), RealTimeSignal(First(arguments)));
  });
  add("exitLocked", [](Arguments arguments) { std::_Exit(First(arguments)); });
  return support;
}

}  // namespace fsmutex
