// Some determinants of a space, numbered in its order. It takes a bit and a half for each.
#pragma once

#include <vector>

#include "space/determinant.hpp"

namespace icipt2 {

class Subset {
 public:
  explicit Subset(std::size_t whole) : bits_(whole / 64 + 1), before_(bits_.size()) {}

  void add(std::size_t begin, std::size_t end) {
    for (; begin < end; begin = (begin | 63) + 1) {
      const std::size_t count = std::min(end - begin, 64 - begin % 64);
      bits_[begin / 64] |= ~Word{0} >> (64 - count) << begin % 64;
    }
  }

  void add(const Subset& other) {
    for (std::size_t w = 0; w < bits_.size(); ++w) bits_[w] |= other.bits_[w];
  }

  // After the last `add`, and before any of the following.
  void number() {
    for (std::size_t w = 0; w < bits_.size(); ++w)
      before_[w] = std::exchange(size_, size_ + count_bits(bits_[w]));
  }

  std::size_t size() const { return size_; }
  bool has(std::size_t k) const { return bits_[k / 64] >> k % 64 & 1; }

  // How many members come before the determinant k.
  std::uint32_t place(std::size_t k) const {
    return before_[k / 64] + count_bits(bits_[k / 64] & ((Word{1} << k % 64) - 1));
  }

  // Calls visit(k, place(k)) for each member.
  template <class Visit>
  void for_each(const Team& team, Visit&& visit) const {
    parallel_ranges(team, bits_.size(), kChunk / 32, [&](std::size_t begin, std::size_t end, int) {
      std::size_t place = before_[begin];
      for (auto w = begin; w < end; ++w)
        for_each_bit(bits_[w], 0, [&](int bit) { visit(64 * w + bit, place++); });
    });
  }

 private:
  std::vector<Word> bits_;
  std::vector<std::uint32_t> before_;  // the members in all earlier words
  std::size_t size_ = 0;
};

}  // namespace icipt2
