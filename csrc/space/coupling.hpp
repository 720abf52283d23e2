// Symmetry functions as fixed combinations of a few determinants of one configuration.
#pragma once

#include <cstdint>
#include <vector>

#include "parallel.hpp"
#include "scalar.hpp"

namespace icipt2 {

// Orthonormal columns: the coupling coefficients shared by all groups with one open-shell pattern.
template <class T>
struct CouplingTable {
  std::size_t determinants, functions;
  std::vector<T> coefficients;
};

// The isometry from real coefficients of symmetry functions to coefficients of determinants.
template <class T>
class Coupling {
 public:
  // Group g has the table `kinds[g]`; `members` lists the determinants of group after group.
  Coupling(std::vector<CouplingTable<T>> tables, const std::vector<std::int32_t>& kinds,
           std::vector<std::int64_t> members)
      : tables_(std::move(tables)), members_(std::move(members)) {
    for (const auto kind : kinds) {
      groups_.push_back({kind, determinants_, functions_});
      determinants_ += tables_.at(kind).determinants;
      functions_ += tables_[kind].functions;
    }
  }

  std::size_t determinants() const { return determinants_; }
  std::size_t functions() const { return functions_; }

  void expand(const Team& team, const double* in, T* out, std::size_t count) const {
    for_each_row(team, count, [&](auto vector, auto member, auto first, const T* row, auto size) {
      T sum{};
      for (std::size_t f = 0; f < size; ++f) sum += row[f] * in[vector * functions_ + first + f];
      out[vector * determinants_ + member] = sum;
    });
  }

  // Adds to `out`.
  void contract(const Team& team, const T* in, double* out, std::size_t count) const {
    for_each_row(team, count, [&](auto vector, auto member, auto first, const T* row, auto size) {
      const T value = in[vector * determinants_ + member];
      double* target = out + vector * functions_ + first;
      for (std::size_t f = 0; f < size; ++f) target[f] += std::real(conjugate(row[f]) * value);
    });
  }

 private:
  struct Group {
    std::int32_t kind;
    std::size_t first_member, first_function;
  };

  template <class Visit>
  void for_each_row(const Team& team, std::size_t count, Visit&& visit) const {
    parallel_ranges(team, groups_.size(), 512, [&](std::size_t begin, std::size_t end, int) {
      for (std::size_t vector = 0; vector < count; ++vector) {
        for (auto g = begin; g < end; ++g) {
          const Group& group = groups_[g];
          const auto& table = tables_[group.kind];
          for (std::size_t d = 0; d < table.determinants; ++d) {
            visit(vector, members_[group.first_member + d], group.first_function,
                  table.coefficients.data() + d * table.functions, table.functions);
          }
        }
      }
    });
  }

  std::vector<CouplingTable<T>> tables_;
  std::vector<std::int64_t> members_;
  std::vector<Group> groups_;
  std::size_t determinants_ = 0, functions_ = 0;
};

}  // namespace icipt2
