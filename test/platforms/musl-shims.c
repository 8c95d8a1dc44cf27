// What Debian's libstdc++ and libgcc_s take from glibc, and musl lacks. Bun needs those libraries
// to start. The addon has its own C++ library inside, and uses none of this.
#include <locale.h>
#include <stdint.h>
#include <stdlib.h>
#include <time.h>

char __libc_single_threaded = 0;
unsigned int __cpu_model[4];

int __cpu_indicator_init(void) { return 0; }

int _dl_find_object(void) { return -1; }

uint32_t arc4random(void) { return (uint32_t)random(); }

// A thread's destructors are not run, which only leaks.
int __cxa_thread_atexit_impl(void) { return 0; }

size_t __strftime_l(char* text, size_t size, const char* format, const struct tm* time,
                    locale_t locale) {
  return strftime_l(text, size, format, time, locale);
}
