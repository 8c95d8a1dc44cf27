// What `fs-mutex run` needs of the system and cannot get from Node.
#pragma once

#include <napi.h>

namespace fsmutex {

// The `CommandSupport` of types/addon.d.ts.
Napi::Object CommandSupport(Napi::Env env);

}  // namespace fsmutex
