// Helper threads that join a job if they get to it in time.
//
// An OpenMP region ends in a barrier, so each of the thousands of short ones in a run waits until
// every thread has had a time slice; on a busy machine that costs a factor of ten or more. Here
// the caller waits only for the helpers that have taken work.
#pragma once

#include <pthread.h>

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <mutex>
#include <system_error>
#include <thread>

#ifdef __linux__
#include <sched.h>
#endif

namespace icipt2 {

class ThreadPool {
 public:
  using Clock = std::chrono::steady_clock;

  // Never destroyed, since its threads outlive main; a forked child has none and starts anew.
  static ThreadPool& instance() {
    static ThreadPool* pool =
        (pthread_atfork(nullptr, nullptr, [] { pool = new ThreadPool; }), new ThreadPool);
    return *pool;
  }

  static bool& is_helper() {
    static thread_local bool helper = false;
    return helper;
  }

  // Calls work(0), and meanwhile work(1), work(2), ... on up to `helpers` other threads; then
  // waiting() until those have returned. Neither may throw. A busy pool lends no helpers.
  void run(int helpers, const std::function<void(int)>& work,
           const std::function<void()>& waiting) {
    if (helpers < 1 || busy_.exchange(true)) return work(0);
    start_threads(helpers);
    post(&work, helpers);
    work(0);
    post(nullptr, 0);
    for (const auto start = Clock::now(); active_ > 0; waiting()) {
      if (Clock::now() - start < 10 * kSpin) {
        std::this_thread::yield();
      } else {
        std::this_thread::sleep_for(kSpin / 4);
      }
    }
    busy_ = false;
  }

 private:
  // Long enough to bridge the Python between two calls.
  static constexpr std::chrono::microseconds kSpin{400};

  void post(const std::function<void(int)>* work, int places) {
    {
      const std::lock_guard lock(mutex_);
      work_ = work, places_ = places, joined_ = 0;
    }
    if (places) wake_.notify_all();
  }

  void start_threads(int count) try {
    for (; threads_ < count; ++threads_) std::thread([this] { serve(); }).detach();
  } catch (const std::exception&) {  // the system has no more to give; those that exist will do
  }

  // An OpenMP runtime that is told to bind pins the main thread, whose core new threads inherit.
  static void unpin() {
#ifdef __linux__
    cpu_set_t cores;
    if (!std::getenv("OMP_PROC_BIND") && !std::getenv("OMP_PLACES")) return;
    if (sched_getaffinity(0, sizeof cores, &cores) != 0 || CPU_COUNT(&cores) > 2) return;
    std::memset(&cores, 0xff, sizeof cores);
    sched_setaffinity(0, sizeof cores, &cores);
#endif
  }

  void serve() {
    is_helper() = true;
    unpin();
    // The thread's exception state is allocated on first use, which aborts if memory has run out.
    try {
      throw 0;
    } catch (int) {
    }
    const auto open = [this] { return joined_ < places_; };
    while (true) {
      for (const auto start = Clock::now(); !open() && Clock::now() - start < kSpin;)
        std::this_thread::yield();
      std::unique_lock lock(mutex_);
      wake_.wait(lock, open);
      const auto* work = work_;
      const int number = ++joined_;
      ++active_;
      lock.unlock();
      (*work)(number);
      --active_;
    }
  }

  std::mutex mutex_;
  std::condition_variable wake_;
  const std::function<void(int)>* work_ = nullptr;
  std::atomic<int> places_{0}, joined_{0}, active_{0};
  std::atomic<bool> busy_{false};
  int threads_ = 0;
};

}  // namespace icipt2
