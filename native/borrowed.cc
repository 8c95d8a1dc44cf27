#include "borrowed.h"

#include <algorithm>
#include <vector>

namespace fsmutex::borrowed {
namespace {

struct Entry {
  int fd;
  FileId id;
  int64_t start, end;
  bool exclusive;
};

// Never destroyed: detached threads use it while the process exits.
struct Table {
  std::mutex mutex;
  std::vector<Entry> entries;
}& table = *new Table;

Entry EntryOf(const File& file, bool exclusive) {
  int64_t end = file.length == 0 ? INT64_MAX : file.start + file.length;
  return {file.fd, file.id, file.start, end, exclusive};
}

bool IsFree(const Entry& wanted) {
  return std::none_of(table.entries.begin(), table.entries.end(), [&](const Entry& other) {
    bool overlaps = other.id == wanted.id && other.start < wanted.end && wanted.start < other.end;
    return other.fd != wanted.fd && overlaps &&
           (other.exclusive || wanted.exclusive || os::ShareOneLock(other.fd, wanted.fd));
  });
}

auto Find(const File& file) {
  return std::find_if(table.entries.begin(), table.entries.end(),
                      [&](const Entry& entry) { return entry.fd == file.fd; });
}

}  // namespace

bool Claim(const File& file) {
  std::lock_guard<std::mutex> guard(table.mutex);
  Entry wanted = EntryOf(file, file.has(kExclusive));
  if (!IsFree(wanted)) return false;
  table.entries.push_back(wanted);
  return true;
}

bool Convert(const File& file, bool exclusive) {
  std::lock_guard<std::mutex> guard(table.mutex);
  if (exclusive && !IsFree(EntryOf(file, true))) return false;
  Find(file)->exclusive = exclusive;
  return true;
}

void Unclaim(const File& file) {
  std::lock_guard<std::mutex> guard(table.mutex);
  table.entries.erase(Find(file));
}

}  // namespace fsmutex::borrowed
