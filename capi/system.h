/* What the library asks of the system: the process's id, and a pointer of each thread's own.
 * On Windows these come from kernel32, so that the DLL needs no POSIX runtime beside it. */
#ifndef DOPT_SYSTEM_H
#define DOPT_SYSTEM_H

#include <stdint.h>

#ifdef _WIN32

#define WIN32_LEAN_AND_MEAN
#pragma push_macro("IN") /* windows.h has its own */
#undef IN
#include <windows.h>
#pragma pop_macro("IN")

#define THREAD_CALLBACK WINAPI
typedef DWORD thread_key;

static inline int64_t process_id(void) { return GetCurrentProcessId(); }

static inline int create_key(thread_key *key, void(THREAD_CALLBACK *at_exit)(void *)) {
  *key = FlsAlloc(at_exit);
  return *key != FLS_OUT_OF_INDEXES;
}

static inline void *thread_value(thread_key key) { return FlsGetValue(key); }

static inline int set_thread_value(thread_key key, const void *value) {
  return FlsSetValue(key, (void *)value);
}

#else

#include <pthread.h>
#include <unistd.h>

#define THREAD_CALLBACK
typedef pthread_key_t thread_key;

static inline int64_t process_id(void) { return getpid(); }

static inline int create_key(thread_key *key, void (*at_exit)(void *)) {
  return pthread_key_create(key, at_exit) == 0;
}

static inline void *thread_value(thread_key key) { return pthread_getspecific(key); }

static inline int set_thread_value(thread_key key, const void *value) {
  return pthread_setspecific(key, value) == 0;
}

#endif
#endif
