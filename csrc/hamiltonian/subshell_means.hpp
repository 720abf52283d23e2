// Means over an atom's subshells, which do not tell the determinants of a configuration apart.
#pragma once

#include <algorithm>
#include <mutex>
#include <vector>

#include "hamiltonian/grades.hpp"

namespace icipt2 {

class SubshellMeans {
 public:
  explicit SubshellMeans(std::vector<int> subshell_of)
      : subshell_of_(std::move(subshell_of)),
        members_(1 + *std::max_element(subshell_of_.begin(), subshell_of_.end())),
        grades_(members_.size() * members_.size()),
        found_(grades_.size()) {
    for (std::size_t p = 0; p < subshell_of_.size(); ++p) members_[subshell_of_[p]].push_back(p);
  }

  // The spinors of each subshell.
  const std::vector<std::vector<int>>& members() const { return members_; }

  // Replaces a number for each spinor by the mean of its subshell.
  void average(std::vector<double>& values) const {
    for (const auto& own : members_) {
      double mean = 0;
      for (const int p : own) mean += values[p] / own.size();
      for (const int p : own) values[p] = mean;
    }
  }

  // Numbers the pairs of subshells.
  std::size_t pair(int p, int q) const {
    const auto [low, high] = std::minmax(subshell_of_[p], subshell_of_[q]);
    return high * members_.size() + low;
  }

  // By pair(a, b), the grade of the mean square of <ab||ij>. It is found when first asked for.
  template <class Hamiltonian>
  const std::uint8_t* grades(const Hamiltonian& h, int i, int j) {
    const std::size_t holes = pair(i, j);
    std::call_once(found_[holes], [&] { grades_[holes] = find_grades(h, holes); });
    return grades_[holes].data();
  }

 private:
  // A sum over three of the spinors is the same for every m_j of the fourth, so a few of those
  // serve.
  template <class Hamiltonian>
  std::vector<std::uint8_t> find_grades(const Hamiltonian& h, std::size_t holes) const {
    const auto &first = members_[holes / members_.size()],
               &second = members_[holes % members_.size()];
    std::vector<double> squares(grades_.size()), counts(grades_.size(), 1e-300);
    for (const int i : {first.front(), first[first.size() / 2], first.back()}) {
      for (const int j : second) {
        if (i == j) continue;
        for (const auto& [particles, geminal] : h.like(i, j)) {
          const std::size_t place = pair(particles.p, particles.q);
          squares[place] += square(h.two()(geminal, h.two().geminal(i, j))), ++counts[place];
        }
      }
    }
    std::vector<std::uint8_t> grades(grades_.size());
    for (std::size_t k = 0; k < grades.size(); ++k) grades[k] = grade_of(squares[k] / counts[k]);
    return grades;
  }

  std::vector<int> subshell_of_;
  std::vector<std::vector<int>> members_;
  std::vector<std::vector<std::uint8_t>> grades_;
  std::vector<std::once_flag> found_;
};

}  // namespace icipt2
