// A split of all determinants into disjoint parts, by the occupation of a few "inner" spinors.
#pragma once

#include <vector>

#include "hamiltonian/hamiltonian.hpp"

namespace icipt2 {

using Pattern = std::uint32_t;  // bit k: the inner spinor k is occupied

class Constraint {
 public:
  // Each part is split further into `classes`, a power of two, by some bits of the keys.
  Constraint(int nspinor, std::vector<Spinor> inner, Key classes = 1)
      : inner_(std::move(inner)), bit_(nspinor), classes_(classes) {
    for (std::size_t k = 0; k < inner_.size(); ++k) bit_[inner_[k]] = Pattern{1} << k;
  }

  int size() const { return static_cast<int>(inner_.size()); }
  std::size_t patterns() const { return std::size_t{1} << size(); }
  Key classes() const { return classes_; }
  // Keys add by XOR, so an excitation changes the class of every determinant alike.
  Key class_of(Key key) const { return key >> 1 & (classes_ - 1); }
  Pattern bit(int spinor) const { return bit_[spinor]; }

  Pattern pattern(const Word* bits) const {
    Pattern pattern = 0;
    for (int k = 0; k < size(); ++k) pattern |= Pattern(test_bit(bits, inner_[k])) << k;
    return pattern;
  }

  // Writes the spinors of a pattern, and returns their number.
  int spinors(Pattern pattern, Spinor* out) const {
    int count = 0;
    for_each_bit(pattern, 0, [&](int k) { out[count++] = inner_[k]; });
    return count;
  }

  // Numbers the sets of at most two inner spinors: none, then single ones, then pairs.
  std::size_t subsets() const { return 1 + size() + pair_index(0, size()); }
  std::size_t subset(Pattern pattern) const {
    if (!pattern) return 0;
    const int low = __builtin_ctz(pattern), high = 31 - __builtin_clz(pattern);
    return low == high ? 1 + low : 1 + size() + pair_index(low, high);
  }

  // Numbers the lists of one pair of holes: by the subset filled and by the change of class.
  std::size_t lists() const { return subsets() * classes_; }
  std::size_t list(std::size_t subset, Key change) const {
    return subset * classes_ + class_of(change);
  }

  // Calls visit(vacated, filled) for each way to change at most two occupied and two empty inner
  // spinors of a pattern.
  template <class Visit>
  void for_each_change(Pattern pattern, Visit&& visit) const {
    for_each_subset(pattern, [&](Pattern vacated) {
      for_each_subset(~pattern & (patterns() - 1), [&](Pattern filled) { visit(vacated, filled); });
    });
  }

 private:
  template <class Visit>
  static void for_each_subset(Pattern pattern, Visit&& visit) {
    visit(0);
    for (Pattern rest = pattern; rest; rest &= rest - 1) {
      const Pattern first = rest & -rest;
      visit(first);
      for (Pattern more = rest ^ first; more; more &= more - 1) visit(first | (more & -more));
    }
  }

  std::vector<Spinor> inner_;
  std::vector<Pattern> bit_;
  Key classes_;
};

}  // namespace icipt2
