// Symmetry functions as fixed combinations of a few determinants of one configuration.
#pragma once

#include <cstdint>
#include <vector>

#include "ici/vectors.hpp"
#include "space/space.hpp"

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
  // With `whole`, a group is a configuration, and its table that of its number of open shells.
  // Otherwise it is a closed shell (table 0), or a determinant and its Kramers partner with an
  // even (1) or odd (2) number of barred open shells.
  Coupling(const Team& team, const Determinants& space, std::vector<CouplingTable<T>> tables,
           bool whole)
      : tables_(std::move(tables)),
        pieces_(chunk_count(space.size, kChunk)),
        determinants_(space.size) {
    parallel_ranges(team, space.size, kChunk, [&](std::size_t begin, std::size_t end, int) {
      Piece piece;
      const auto add = [&](std::size_t first, std::size_t step, std::size_t size, unsigned kind) {
        if (kind >= tables_.size() || tables_[kind].determinants != size)
          throw std::invalid_argument("the tables do not cover the space");
        piece.groups.push_back({std::uint32_t(first), std::uint32_t(step), kind});
        piece.first_function += tables_[kind].functions;
      };
      if (whole) {
        for_each_configuration(space, begin, end, [&](std::size_t first, std::size_t last) {
          add(first, 1, last - first, count_open(space[first], space.nword));
        });
      } else {
        for_each_partner(space, begin, end, [&](std::size_t k, std::size_t partner) {
          if (k == partner) add(k, 0, 1, 0);
          if (k < partner) add(k, partner - k, 2, 1 + count_barred(space[k], space.nword) % 2);
        });
      }
      pieces_[begin / kChunk] = std::move(piece);
    });
    for (Piece& piece : pieces_) functions_ += std::exchange(piece.first_function, functions_);
  }

  std::size_t determinants() const { return determinants_; }
  std::size_t functions() const { return functions_; }

  void expand(const Team& team, Vectors<const double> in, Vectors<T> out) const {
    for_each_group(team, in.count, [&](auto v, Group group, auto first, const auto& table) {
      const T* coefficient = table.coefficients.data();
      for (std::size_t d = 0; d < table.determinants; ++d) {
        T sum{};
        for (std::size_t f = 0; f < table.functions; ++f) sum += *coefficient++ * in[v][first + f];
        out[v][group.first + d * group.step] = sum;
      }
    });
  }

  void contract(const Team& team, double factor, Vectors<const T> in, Vectors<double> out) const {
    for_each_group(team, in.count, [&](auto v, Group group, auto first, const auto& table) {
      const T* coefficient = table.coefficients.data();
      double* target = out[v] + first;
      for (std::size_t d = 0; d < table.determinants; ++d) {
        const T value = factor * in[v][group.first + d * group.step];
        for (std::size_t f = 0; f < table.functions; ++f)
          target[f] = (d ? target[f] : 0) + std::real(conjugate(*coefficient++) * value);
      }
    });
  }

  // For each function, the mean of a number over the determinants of its group.
  void average(const Team& team, const double* in, double* out) const {
    for_each_group(team, 1, [&](auto, Group group, auto first, const auto& table) {
      double sum = 0;
      for (std::size_t d = 0; d < table.determinants; ++d) sum += in[group.first + d * group.step];
      std::fill_n(out + first, table.functions, sum / table.determinants);
    });
  }

 private:
  struct Group {
    std::uint32_t first, step, kind;
  };
  struct Piece {
    std::vector<Group> groups;
    std::size_t first_function = 0;
  };

  template <class Visit>
  void for_each_group(const Team& team, std::size_t count, Visit&& visit) const {
    parallel_for(team, pieces_.size(), [&](std::size_t index, int) {
      for (std::size_t vector = 0; vector < count; ++vector) {
        std::size_t first = pieces_[index].first_function;
        for (const Group group : pieces_[index].groups) {
          visit(vector, group, first, tables_[group.kind]);
          first += tables_[group.kind].functions;
        }
      }
    });
  }

  std::vector<CouplingTable<T>> tables_;
  std::vector<Piece> pieces_;
  std::size_t determinants_, functions_ = 0;
};

}  // namespace icipt2
