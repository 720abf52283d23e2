// Large arrays, and the error for those that max_memory does not allow.
#pragma once

#include <algorithm>
#include <cstdlib>
#include <memory>
#include <new>
#include <string>
#include <utility>
#include <vector>

#ifdef __linux__
#include <sys/mman.h>
#endif
#ifdef __GLIBC__
#include <malloc.h>
#endif

namespace icipt2 {

// Hands freed memory back to the system, which counts it as used until then.
inline void release_memory() {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
}

// Reaches Python as a MemoryError with its message.
class OverBudget : public std::bad_alloc {
 public:
  OverBudget(const std::string& what, double bytes, double budget)
      : message_(what + " need more than " + std::to_string(static_cast<long>(bytes / 1e6)) +
                 " MB, but max_memory leaves " + std::to_string(static_cast<long>(budget / 1e6)) +
                 " MB; raise max_memory or cmin") {}
  const char* what() const noexcept override { return message_.c_str(); }

 private:
  std::string message_;
};

// An array that is not initialised, so that the thread which fills a page is the first to touch
// it. Large ones ask for huge pages: random access is otherwise bound by the TLB.
template <class T>
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(std::size_t size) : size_(size) {
    constexpr std::size_t kHugePage = 2 << 20;
    const std::size_t wanted = size * sizeof(T) + 1;
    const std::size_t alignment = wanted >= kHugePage / 2 ? kHugePage : 64;
    const std::size_t bytes = (wanted + alignment - 1) / alignment * alignment;
    data_.reset(static_cast<T*>(std::aligned_alloc(alignment, bytes)));
    if (!data_) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
    if (alignment == kHugePage) madvise(data_.get(), bytes, MADV_HUGEPAGE);
#endif
  }

  std::size_t size() const { return data_ ? size_ : 0; }
  T* data() const { return data_.get(); }
  T& operator[](std::size_t index) const { return data_.get()[index]; }

  // Makes room for `size` elements; the contents are lost if it has to grow.
  void reserve(std::size_t size) {
    if (size <= this->size()) return;
    data_.reset();
    *this = Buffer(size);
  }

 private:
  struct Free {
    void operator()(T* pointer) const { std::free(pointer); }
  };
  std::unique_ptr<T, Free> data_;
  std::size_t size_ = 0;
};

// Hands out many small arrays from a few large ones, which live as long as it does. Each thread
// has its own, so they stand on separate cache lines.
class alignas(64) Arena {
 public:
  template <class T>
  T* allocate(std::size_t count) {
    const std::size_t size = (count * sizeof(T) + 15) / 16 * 16;
    if (size > left_) {
      left_ = std::max(size, std::min<std::size_t>(2 * total_ + (32 << 10), (2 << 20) - 64));
      total_ += left_;
      next_ = buffers_.emplace_back(left_).data();
    }
    left_ -= size;
    return reinterpret_cast<T*>(std::exchange(next_, next_ + size));
  }

  template <class T>
  const T* copy(const T* items, std::size_t count) {
    return std::copy_n(items, count, allocate<T>(count)) - count;
  }

 private:
  std::vector<Buffer<char>> buffers_;
  char* next_ = nullptr;
  std::size_t left_ = 0, total_ = 0;
};

}  // namespace icipt2
