// For each pair of holes, the double excitations in descending size, so that screening ends a loop.
#pragma once

#include <atomic>
#include <cstring>
#include <optional>
#include <vector>

#include "buffer.hpp"
#include "hamiltonian/constraint.hpp"
#include "hamiltonian/gap_floor.hpp"

namespace icipt2 {

// The size of a number on a logarithmic scale, four steps to a factor of two, from the bits of its
// square. Grade 0 is below 1e-16, and is never listed.
using Grade = int;
inline constexpr Grade kTopGrade = 254;
inline constexpr std::int64_t kGradeOrigin = 2 * (1023 - 106);

inline Grade grade_of(double squared) {
  std::int64_t bits;
  std::memcpy(&bits, &squared, sizeof bits);
  return static_cast<Grade>(std::clamp<std::int64_t>((bits >> 51) - kGradeOrigin, 0, kTopGrade));
}

inline double smallest_square(Grade grade) {
  const std::int64_t bits = (grade + kGradeOrigin) << 51;
  double squared;
  std::memcpy(&squared, &bits, sizeof bits);
  return squared;
}

// The lowest grade of an element whose product with `weight` can reach `threshold`.
inline Grade grade_needed(double weight, double threshold) {
  return weight > 0 ? std::max(1, grade_of(square(threshold / weight))) : kTopGrade + 1;
}

// Four double excitations i, j -> a, b, field by field. <I|H|J> is the value times -1 for each of
// the four spinors that has an odd number of J's electrons below it.
template <class T>
struct Quartet {
  double parts[kReals<T>][4];  // of the values
  Key keys[4];                 // of a and b
  SpinorPair particles[4];
  Grade grades[4];
};

template <class T>
class DoubleLists {
 public:
  // `needed[pair]` is the lowest grade to list; each pair has the constraint's lists, each
  // closed by a zero. With a `floor`, the values are divided by it.
  DoubleLists(const Team& team, const Hamiltonian<T>& h, const Constraint& constraint,
              const std::vector<std::uint8_t>& needed, const std::optional<GapFloor<T>>& floor,
              double memory)
      : n_(h.nspinor()),
        pairs_(needed.size()),
        tops_(constraint.lists() * n_ * n_),
        offsets_(constraint.lists() * pairs_),
        lists_(pairs_),
        arenas_(team.threads) {
    std::atomic<std::size_t> used{tops_.size() + offsets_.size() * sizeof(std::uint32_t)};
    parallel_for(team, constraint.lists(), [&](std::size_t subset, int) {
      std::fill_n(&tops_[subset * n_ * n_], n_ * n_, 0);
    });
    struct alignas(64) Scratch {
      std::vector<Graded> row, by_grade;
      std::vector<std::uint8_t> grades;
    };
    std::vector<Scratch> scratch(team.threads);
    parallel_for(team, n_, [&](std::size_t task, int thread) {
      auto& [row, by_grade, grades] = scratch[thread];
      const std::size_t j = n_ - 1 - task;
      for (std::size_t i = 0; i < j; ++i) {
        const std::size_t pair = pair_index(i, j);
        if (needed[pair] > std::min<Grade>(kTopGrade, h.shortlist(pair).largest)) continue;
        gather(h, constraint, floor, i, j, needed[pair], row, grades);
        used += arrange(i, j, constraint.lists(), row, by_grade, arenas_[thread]);
        if (used > memory) throw OverBudget("the sorted integrals", used, memory);
      }
    });
    bytes_ = used;
  }

  std::size_t bytes() const { return bytes_; }

  // For each i, the grade of the first excitation of the list of i and j; 0 if it has none.
  const std::uint8_t* tops(std::size_t subset, std::size_t j) const {
    return &tops_[(subset * n_ + j) * n_];
  }

  const Quartet<T>* list(std::size_t subset, std::size_t pair) const {
    return lists_[pair] + offsets_[subset * pairs_ + pair];
  }

 private:
  struct Graded {
    T value;
    SpinorPair particles;
    std::uint16_t grade, subset;
  };

  static void gather(const Hamiltonian<T>& h, const Constraint& constraint,
                     const std::optional<GapFloor<T>>& floor, int i, int j, Grade needed,
                     std::vector<Graded>& row, std::vector<std::uint8_t>& grades) {
    const Geminal holes = h.two().geminal(i, j);
    const auto& partners = h.like(i, j);
    const auto offer = [&](const auto& partner) {
      const auto [a, b] = partner.pair;
      T value = h.two()(partner.geminal, holes);
      const bool moved = (a != i) & (a != j) & (b != i) & (b != j);
      Grade own = moved * grade_of(square(value));
      if (own && h.averaged()) own = grade_of(h.mean_square(i, j, a, b));
      if (own < needed) return own;
      const Grade grade = floor ? grade_of(square(value /= (*floor)(i, j, a, b))) : own;
      if (grade < needed) return own;
      const int odd = 1 ^ (i < a) ^ (j < a) ^ (i < b) ^ (j < b);
      const auto list =
          constraint.list(constraint.subset(constraint.bit(a) | constraint.bit(b)),
                          kSpinorKeys[i] ^ kSpinorKeys[j] ^ kSpinorKeys[a] ^ kSpinorKeys[b]);
      row.push_back({value * kSigns[odd], partner.pair, std::uint16_t(grade), std::uint16_t(list)});
      return own;
    };
    row.clear();
    Shortlist& known = h.shortlist(pair_index(i, j));
    if (needed >= known.least) {
      for (const std::uint32_t entry : known.entries) {
        if (Grade(entry & 255) >= needed) offer(partners[entry >> 8]);
      }
      return;
    }
    grades.resize(partners.size());
    for (std::size_t k = 0; k < partners.size(); ++k) grades[k] = offer(partners[k]);
    if (known.least > kTopGrade + 1) known = shortlist(grades);
  }

  // The largest eighth of a row. Most pairs of holes belong to light sources, which need no more.
  static Shortlist shortlist(const std::vector<std::uint8_t>& grades) {
    std::size_t counts[kTopGrade + 1] = {}, total = 0;
    for (const Grade grade : grades) ++counts[grade];
    Shortlist found{*std::max_element(grades.begin(), grades.end()), kTopGrade + 1, {}};
    while (found.least > 1 && total + counts[found.least - 1] <= grades.size() / 8)
      total += counts[--found.least];
    found.entries.reserve(total);
    for (std::uint32_t k = 0; k < grades.size(); ++k) {
      if (grades[k] >= found.least) found.entries.push_back(k << 8 | grades[k]);
    }
    return found;
  }

  // Two counting sorts: by descending grade, then by subset. Returns the bytes of the lists.
  std::size_t arrange(std::size_t i, std::size_t j, std::size_t subsets,
                      const std::vector<Graded>& row, std::vector<Graded>& by_grade, Arena& arena) {
    if (row.empty()) return 0;
    std::uint32_t next[kTopGrade + 1] = {}, used = 0;
    std::vector<std::uint32_t> cursor(subsets);
    for (const Graded& item : row) ++next[item.grade], ++cursor[item.subset];
    for (Grade grade = kTopGrade; grade > 0; --grade) used += std::exchange(next[grade], used);
    by_grade.resize(row.size());
    for (const Graded& item : row) by_grade[next[item.grade]++] = item;
    used = 0;
    for (auto& count : cursor) {
      if (count) used += 4 * (std::exchange(count, used) / 4 + 1);
    }
    const std::size_t pair = pair_index(i, j);
    Quartet<T>* const quartets = lists_[pair] = arena.allocate<Quartet<T>>(used / 4);
    std::fill_n(quartets, used / 4, Quartet<T>{});
    for (const Graded& item : by_grade) {
      const std::uint32_t place = cursor[item.subset]++;
      if (auto& top = tops_[(item.subset * n_ + j) * n_ + i]; !top) {
        top = tops_[(item.subset * n_ + i) * n_ + j] = item.grade;
        offsets_[item.subset * pairs_ + pair] = place / 4;
      }
      Quartet<T>& quartet = quartets[place / 4];
      split(item.value, &quartet.parts[0][place % 4], 4);
      quartet.keys[place % 4] = kSpinorKeys[item.particles.p] ^ kSpinorKeys[item.particles.q];
      quartet.particles[place % 4] = item.particles;
      quartet.grades[place % 4] = item.grade;
    }
    return used / 4 * sizeof(Quartet<T>);
  }

  std::size_t n_, pairs_, bytes_ = 0;
  Buffer<std::uint8_t> tops_;
  Buffer<std::uint32_t> offsets_;  // into the pair's lists
  std::vector<Quartet<T>*> lists_;
  std::vector<Arena> arenas_;
};

}  // namespace icipt2
