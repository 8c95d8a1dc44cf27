// The callers' descriptors that this process has locked, or is about to.
//
// A kernel lock belongs to the open file, so two users of one descriptor (or of its duplicates)
// would both be granted it, and the first to unlock would free it for both. This table keeps them
// apart, across all Workers.
#pragma once

#include "os.h"

namespace fsmutex::borrowed {

// Enters an open file. False if the claim of another is in its way.
bool Claim(const File& file);

// Changes a claim's mode. False, with no change, if the claim of another is in the way.
bool Convert(const File& file, bool exclusive);

// Call before the file is closed.
void Unclaim(const File& file);

}  // namespace fsmutex::borrowed
