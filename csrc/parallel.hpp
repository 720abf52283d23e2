// Threads, ranks and interruption: how every stage divides its work.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <exception>
#include <functional>
#include <utility>

#include "thread_pool.hpp"

namespace icipt2 {

// The workers of one call. `poll` runs on the calling thread now and then, and throws to cancel.
struct Team {
  int threads = 1;
  int rank = 0;
  int ranks = 1;
  std::function<void()> poll;
};

// Lets the calling thread hear Ctrl-C; cheap enough for any loop whose body takes a microsecond.
inline void poll(const Team& team) {
  using Clock = std::chrono::steady_clock;
  static thread_local Clock::time_point last;
  if (ThreadPool::is_helper() || !team.poll) return;
  const auto now = Clock::now();
  if (now - last < std::chrono::milliseconds(100)) return;
  last = now;
  team.poll();
}

// The seconds that the calling thread has spent in loops that threads can share, and the longest
// task that it ran in each of them, summed: no number of threads gets below that.
struct Clocks {
  double shared = 0, longest = 0;
};

inline Clocks& clocks() {
  static thread_local Clocks own;
  return own;
}

// Calls task(index, thread) for each index, handed out in order. The first exception, such as
// bad_alloc, cancels the tasks not yet begun and is thrown again on the calling thread.
template <class Task>
void parallel_for(const Team& team, std::size_t count, Task&& task) {
  std::atomic<std::size_t> next{0};
  std::atomic<bool> failed{false};
  std::exception_ptr error;
  using Seconds = std::chrono::duration<double>;
  const auto start = ThreadPool::Clock::now();
  auto last = start;
  Seconds longest{0};
  const auto guarded = [&](auto&& action) {
    try {
      action();
    } catch (...) {
      if (!failed.exchange(true)) error = std::current_exception();
    }
  };
  const auto work = [&](int thread) {
    guarded([&] {
      for (std::size_t index; !failed && (index = next++) < count;) {
        poll(team);
        task(index, thread);
        if (thread) continue;
        const auto now = ThreadPool::Clock::now();
        longest = std::max<Seconds>(longest, now - std::exchange(last, now));
      }
    });
  };
  const auto waiting = [&] { guarded([&] { poll(team); }); };
  const int helpers = static_cast<int>(std::min<std::size_t>(team.threads, count)) - 1;
  ThreadPool::instance().run(helpers, std::cref(work), std::cref(waiting));
  if (count > 1) {
    clocks().shared += Seconds(ThreadPool::Clock::now() - start).count();
    clocks().longest += longest.count();
  }
  if (error) std::rethrow_exception(error);
}

inline std::size_t chunk_count(std::size_t count, std::size_t chunk) {
  return (count + chunk - 1) / chunk;
}

// Calls task(begin, end, thread) on consecutive ranges of `chunk` indices.
template <class Task>
void parallel_ranges(const Team& team, std::size_t count, std::size_t chunk, Task&& task) {
  parallel_for(team, chunk_count(count, chunk), [&](std::size_t index, int thread) {
    task(index * chunk, std::min(count, (index + 1) * chunk), thread);
  });
}

}  // namespace icipt2
