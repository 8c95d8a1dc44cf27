// The addon as types/addon.d.ts declares it. lib/ has checked every argument.
#include <napi.h>

#include <vector>

#include "command.h"
#include "jobs.h"
#include "records.h"

namespace fsmutex {
namespace {

using Arguments = const Napi::CallbackInfo&;

Napi::Value ToValue(napi_env env, int32_t number) {
  napi_value value = nullptr;
  napi_create_int32(env, number, &value);
  return {env, value};
}

Napi::Value ToValue(napi_env env, const FileId& id) {
  napi_value value = nullptr;
  napi_create_string_latin1(env, reinterpret_cast<const char*>(id.data()), sizeof id, &value);
  return {env, value};
}

// How long the event loop waits for a job that was announced just before its end, in microseconds.
constexpr int64_t kEarlyPatience = 200;

class Instance;

// The announcer can outlive its instance, whose pointer is then null.
void Announce(Napi::Env env, Napi::Function listener, Instance** instance, void* id);

using Announcer = Napi::TypedThreadSafeFunction<Instance*, void, Announce>;

// What one load of the library, in one thread, holds and awaits. It ends with that thread.
class Instance {
 public:
  Instance(Announcer announcer, Instance** self)
      : self_(self), announcer_(announcer), jobs_([announcer](int id) {
          announcer.NonBlockingCall(reinterpret_cast<void*>(static_cast<intptr_t>(id)));
        }) {
    *self_ = this;
  }

  ~Instance() {
    *self_ = nullptr;
    for (File& file : locks_) Jobs::Discard(file);
    records::RemoveAll(this);
  }

  Napi::Value Call(Arguments arguments) {
    return Run(arguments, [](Verb verb, File& file) { return Perform(verb, file); });
  }

  Napi::Value Start(Arguments arguments) {
    return Run(arguments, [this](Verb verb, File& file) { return jobs_.Start(verb, file); });
  }

  Napi::Value Collect(Arguments arguments) {
    auto patience = static_cast<int64_t>(arguments[1].As<Napi::Number>().DoubleValue() * 1000);
    return TakeReply(arguments.Env(), Integer(arguments[0]), patience);
  }

  // Empty if the job has not finished in time, or was cancelled.
  Napi::Value TakeReply(Napi::Env env, int id, int64_t microseconds) {
    auto finished = jobs_.Collect(id, microseconds);
    if (!finished) return {};
    Keep(finished->file);
    return Reply(env, finished->result);
  }

  Napi::Value Cancel(Arguments arguments) {
    return Napi::Boolean::New(arguments.Env(), jobs_.Cancel(Integer(arguments[0])));
  }

  Napi::Value Exchange(Arguments arguments) {
    File *a = Held(arguments[0]), *b = Held(arguments[1]);
    bool exchanged = a && b && os::Exchange(a->fd, b->fd);
    if (exchanged) {
      std::swap(*a, *b);
      std::swap(a->fd, b->fd);
    }
    return Napi::Boolean::New(arguments.Env(), exchanged);
  }

  Napi::Value SetName(Arguments arguments) {
    if (File* file = Held(arguments[0])) {
      ReadString(arguments[1], file->path);
      if (arguments[2].As<Napi::Boolean>()) file->flags |= kRemove;
    }
    return {};
  }

  Napi::Value Identify(Arguments arguments) {
    File file;
    ReadName(arguments[0], file);
    return os::Identify(file, file.id) ? ToValue(arguments.Env(), file.id) : Napi::Value();
  }

  Napi::Value IdentifyLock(Arguments arguments) {
    File* file = Held(arguments[0]);
    return file && !file->id_changes ? ToValue(arguments.Env(), file->id) : Napi::Value();
  }

  Napi::Value DescriptorLimit(Arguments arguments) {
    return ToValue(arguments.Env(), os::DescriptorLimit());
  }

  Napi::Value KeepAlive(Arguments arguments) {
    if (arguments[0].As<Napi::Boolean>()) {
      announcer_.Ref(arguments.Env());
    } else {
      announcer_.Unref(arguments.Env());
    }
    return {};
  }

  Napi::Value TrackRecord(Arguments arguments) {
    records::Track(this, arguments[0].As<Napi::String>());
    return {};
  }

  Napi::Value UntrackRecord(Arguments arguments) {
    records::Untrack(arguments[0].As<Napi::String>());
    return {};
  }

  Napi::Value PidSpace(Arguments arguments) {
    os::PidSpace space = os::OwnPidSpace();
    auto object = Napi::Object::New(arguments.Env());
    object.Set("boot", space.boot);
    object.Set("pidNamespace", space.pid_namespace);
    return object;
  }

  Napi::Value ProcessStart(Arguments arguments) {
    auto start = static_cast<double>(os::ProcessStart(Integer(arguments[0])));
    return Napi::Number::New(arguments.Env(), start);
  }

 private:
  static int Integer(Napi::Value value) { return value.As<Napi::Number>().Int32Value(); }

  // In one pass and with no allocation, once `text` has been as long before.
  static void ReadString(Napi::Value value, std::string& text) {
    char bytes[512];
    size_t size = 0;
    napi_get_value_string_utf8(value.Env(), value, bytes, sizeof bytes, &size);
    // A character takes up to four bytes, and is left out if it does not fit.
    if (size + 4 < sizeof bytes) {
      text.assign(bytes, size);
    } else {
      text = value.As<Napi::String>();
    }
  }

  static void ReadName(Napi::Value name, File& file) {
    file.borrowed = name.IsNumber();
    file.source = file.borrowed ? Integer(name) : -1;
    if (file.borrowed) {
      file.path.clear();
    } else {
      ReadString(name, file.path);
    }
  }

  static void ReadRequest(Verb verb, Arguments arguments, File& file) {
    ReadName(arguments[1], file);
    if (verb == Verb::kRename) {
      ReadString(arguments[2], file.new_path);
      file.flags = static_cast<uint32_t>(Integer(arguments[3]));
      return;
    }
    file.flags = static_cast<uint32_t>(Integer(arguments[2]));
    file.permissions = static_cast<uint32_t>(Integer(arguments[3]));
    file.start = arguments[4].As<Napi::Number>().Int64Value();
    file.length = arguments[5].As<Napi::Number>().Int64Value();
    ReadModel(arguments[6], file);
  }

  static void ReadModel(Napi::Value model, File& file) {
    napi_valuetype type = model.Type();
    file.original = type == napi_number ? Integer(model) : -1;
    file.guarded.clear();
    file.guarded_status.reset();
    if (type != napi_object) return;
    ReadString(model.As<Napi::Object>().Get("path"), file.guarded);
    auto seen = model.As<Napi::Object>().Get("seen").As<Napi::Object>();
    // After a wait the status would be out of date.
    if (!seen.IsObject() || file.has(kWait)) return;
    auto field = [&](const char* name) { return seen.Get(name).As<Napi::Number>().Uint32Value(); };
    file.guarded_status = Status{field("uid"), field("gid"), field("mode") & 07777};
  }

  // A lock's entry keeps its id while a job has the lock.
  void ReadOriginal(Napi::Value descriptor, File& file) {
    file.original = Integer(descriptor);
    auto fd = static_cast<size_t>(file.original);
    file.original_id = fd < locks_.size() ? locks_[fd].id : FileId{};
  }

  File* Held(Napi::Value descriptor) {
    auto fd = static_cast<size_t>(Integer(descriptor));
    return fd < locks_.size() && locks_[fd].fd >= 0 ? &locks_[fd] : nullptr;
  }

  // A job takes its lock out of the table, so that a lock has one owner at every moment.
  template <typename Action>
  Napi::Value Run(Arguments arguments, Action action) {
    auto verb = static_cast<Verb>(Integer(arguments[0]));
    if (ActsOnLock(verb)) {
      File* file = Held(arguments[1]);
      if (file && verb == Verb::kCopyAccess) ReadOriginal(arguments[2], *file);
      return Reply(arguments.Env(), file ? action(verb, *file) : Result{kLost});
    }
    ReadRequest(verb, arguments, request_);
    Result result = action(verb, request_);
    Keep(request_);
    return Reply(arguments.Env(), result);
  }

  // Takes the file if it is open, and leaves a closed one in its place.
  void Keep(File& file) {
    if (file.fd < 0) return;
    auto fd = static_cast<size_t>(file.fd);
    if (fd >= locks_.size()) locks_.resize(fd + 1);
    std::swap(locks_[fd], file);
    file.fd = -1;
  }

  static Napi::Value Reply(Napi::Env env, Result result) {
    if (!result.failed()) return ToValue(env, result.value);
    auto failure = Napi::Object::New(env);
    failure.Set("errno", result.value);
    failure.Set("syscall", result.syscall);
    return failure;
  }

  Instance** self_;
  Announcer announcer_;
  Jobs jobs_;
  File request_;
  std::vector<File> locks_;  // By descriptor.
};

// Only the job's id was queued: until now its result was with Jobs, which could still give it back.
void Announce(Napi::Env env, Napi::Function listener, Instance** instance, void* data) {
  if (env == nullptr || *instance == nullptr) return;
  auto id = static_cast<int32_t>(reinterpret_cast<intptr_t>(data));
  napi_value arguments[] = {ToValue(env, id), (*instance)->TakeReply(env, id, kEarlyPatience)};
  // The plain call, because the wrapper aborts the process if a Worker is being terminated.
  if (arguments[1]) napi_call_function(env, env.Undefined(), listener, 2, arguments, nullptr);
}

template <Napi::Value (Instance::*method)(Arguments)>
Napi::Value Invoke(Arguments arguments) {
  return (static_cast<Instance*>(arguments.Data())->*method)(arguments);
}

Napi::Value Connect(Arguments arguments) {
  Napi::Env env = arguments.Env();
  auto** self = new Instance*();
  auto announcer = Announcer::New(env, arguments[0].As<Napi::Function>(), "fs-mutex", 0, 1, self,
                                  [](Napi::Env, void*, Instance** ended) { delete ended; });
  if (env.IsExceptionPending() || static_cast<napi_threadsafe_function>(announcer) == nullptr) {
    return {};
  }
  announcer.Unref(env);
  auto* instance = new Instance(announcer, self);
  // Hooks run last in, first out, so the instance stops announcing before the announcer is freed.
  napi_add_env_cleanup_hook(
      env, [](void* ended) { delete static_cast<Instance*>(ended); }, instance);

  auto addon = Napi::Object::New(env);
  auto add = [&](const char* name, Napi::Value (*function)(Arguments)) {
    addon.Set(name, Napi::Function::New(env, function, name, instance));
  };
  add("call", Invoke<&Instance::Call>);
  add("start", Invoke<&Instance::Start>);
  add("collect", Invoke<&Instance::Collect>);
  add("cancel", Invoke<&Instance::Cancel>);
  add("exchange", Invoke<&Instance::Exchange>);
  add("setName", Invoke<&Instance::SetName>);
  add("identify", Invoke<&Instance::Identify>);
  add("identifyLock", Invoke<&Instance::IdentifyLock>);
  add("descriptorLimit", Invoke<&Instance::DescriptorLimit>);
  add("keepAlive", Invoke<&Instance::KeepAlive>);
  add("trackRecord", Invoke<&Instance::TrackRecord>);
  add("untrackRecord", Invoke<&Instance::UntrackRecord>);
  add("pidSpace", Invoke<&Instance::PidSpace>);
  add("processStart", Invoke<&Instance::ProcessStart>);
  return addon;
}

Napi::Object Initialize(Napi::Env env, Napi::Object exports) {
  os::PinLibrary();
  exports.Set("connect", Napi::Function::New<Connect>(env, "connect"));
  exports.Set("command", CommandSupport(env));
  return exports;
}

}  // namespace
}  // namespace fsmutex

using fsmutex::Initialize;
NODE_API_MODULE(fs_mutex, Initialize)
