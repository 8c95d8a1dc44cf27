// Locks on an SMB mount, where Linux's client differs from a local file system in these ways:
//
// - All opens of a path with the same flags share one handle on the server, and an unlock or a
//   close drops every lock that the process has on it. So a process opens each file once, and
//   counts its holders itself.
// - An open-file-description lock can be granted and never reach the server. So both kernel
//   backends use flock, which is the same lock there, and a range cannot be locked.
// - A wait on the server cannot be interrupted. So a waiter polls.
// - After a reconnect it takes the lock again without a word, whoever had it meanwhile.
// - It trusts its cache for the name and the size of a file that it has open.
#pragma once

#include "os.h"

namespace fsmutex::os::smb {

// Makes the file's descriptor a duplicate of the process's one, and sets `file.shared`.
Result Attach(File& file);

// Has the client learn which file the path names now.
void RefreshName(const std::string& path);

}  // namespace fsmutex::os::smb
