// The Hamiltonian over determinants: Slater-Condon rules, and the tables that make them cheap.
#pragma once

#include <cmath>
#include <memory>
#include <utility>
#include <vector>

#include "hamiltonian/row_bounds.hpp"
#include "hamiltonian/subshell_means.hpp"
#include "space/determinant.hpp"

namespace icipt2 {

struct SpinorPair {
  Spinor p, q;
};

// The largest double excitations from one pair of holes, with their grades.
struct Shortlist {
  int largest = 255, least = 256;      // all from the least grade on are listed
  std::vector<std::uint32_t> entries;  // the place among the pair's partners, then a byte of grade
};

inline std::size_t pair_index(std::size_t low, std::size_t high) {
  return high * (high - 1) / 2 + low;
}

template <class T>
class Hamiltonian {
 public:
  static constexpr std::size_t kOverhang = 16;  // doubles that may be read beyond a row's end

  // `classes` numbers the spinors' labels from zero: h couples only spinors of one class.
  Hamiltonian(const Team& team, std::vector<T> one_electron, PairMatrix<T> two_electron,
              const std::vector<int>& classes)
      : n_(two_electron.nspinor),
        one_(std::move(one_electron)),
        two_(std::move(two_electron)),
        class_of_(classes),
        place_(n_),
        repulsion_((n_ + 1) * (n_ + 1)),
        spectators_(n_),
        largest_spectators_(n_ * n_),
        bounds_(row_bounds(team, two_)),
        shortlists_(bounds_.size()) {
    for (int q = 0; q < n_; ++q) {
      auto& members = grown(classes_, class_of_[q]);
      place_[q] = static_cast<int>(members.size());
      members.push_back(q);
      levels_.push_back(std::real(one(q, q)));
      triangle_.insert(triangle_.end(), &one_[q * n_], &one_[q * n_ + q] + 1);
      packed_one_.geminals.insert(packed_one_.geminals.end(), {{q, 0, 0, 0, 1}, {q, 0, 0, 0, -1}});
      for (int p = 0; p < q; ++p) {
        const Geminal& geminal = two_.geminal(p, q);
        grown(pairs_by_label_, geminal.label).push_back({{Spinor(p), Spinor(q)}, geminal});
      }
    }
    packed_one_.data = triangle_.data();
    parallel_for(team, n_, [&](std::size_t i, int) {
      spectators_[i].reserve(n_ * like(i).size() + kOverhang);
      for (int e = 0; e < n_; ++e) {
        repulsion_[i * (n_ + 1) + e] = std::real(two_(i, e, i, e));
        for (const int a : like(i)) spectators_[i].push_back(two_(a, e, i, e));
        largest_spectators_[i * n_ + e] = largest_move(i, spectator(i, e));
      }
      spectators_[i].resize(spectators_[i].size() + kOverhang);
    });
  }

  struct Partner {
    SpinorPair pair;
    Geminal geminal;
  };

  // A copy whose diagonal elements, and the sizes by which double excitations are screened, are
  // means over subshells. With an `occupation` of the spinors, the single ones are screened so too.
  std::unique_ptr<Hamiltonian> averaged(const Team& team, std::vector<int> subshell_of,
                                        const std::vector<double>& occupation) const {
    auto copy = std::make_unique<Hamiltonian>(*this);
    copy->packed_one_.data = copy->triangle_.data();
    copy->shortlists_.assign(shortlists_.size(), {});
    copy->means_ = std::make_shared<SubshellMeans>(std::move(subshell_of));
    copy->means_->average(copy->levels_);
    for (const auto& first : copy->means_->members()) {
      for (const auto& second : copy->means_->members()) copy->average_pairs(first, second);
    }
    if (occupation.empty()) return copy;
    copy->means_->grade_moves(team, *this, occupation);
    for (int q = 0; q < n_; ++q) {
      for (int p = 0; p < q; ++p) {
        auto& bound = copy->bounds_[pair_index(p, q)];
        bound = std::max<Grade>({bound, copy->means_->top_single(p), copy->means_->top_single(q)});
      }
    }
    return copy;
  }

  // Null unless it is averaged.
  SubshellMeans* means() const { return means_.get(); }

  int nspinor() const { return n_; }
  T one(int p, int q) const { return one_[p * n_ + q]; }
  const PairMatrix<T>& two() const { return two_; }

  // h in the form of the two-electron integrals; its geminal (p, q) is spinor p times (-1)^q.
  const PairMatrix<T>& packed_one() const { return packed_one_; }

  // The spinors with the label of i, and the place of a spinor among them.
  const std::vector<Spinor>& like(int i) const { return classes_[class_of_[i]]; }
  int place(int a) const { return place_[a]; }
  bool alike(int i, int a) const { return class_of_[i] == class_of_[a]; }

  // The pairs a < b that the pair i, j can be excited to.
  const std::vector<Partner>& like(int i, int j) const {
    return pairs_by_label_[two_.geminal(i, j).label];
  }

  // <pq||pq> for all q. Index nspinor() stands for no spinor, and gives zero.
  const double* repulsion(int p) const { return &repulsion_[p * (n_ + 1)]; }

  // What the repulsions among the four spinors of i, j -> a, b add to the diagonal element, beyond
  // the spinors' energies in the field of the source.
  double pair_repulsions(int i, int j, int a, int b) const {
    const double *first = repulsion(i), *second = repulsion(j);
    return (first[j] + repulsion(a)[b]) - (first[a] + first[b]) - (second[a] + second[b]);
  }

  // <ae||ie> for all a like i. The rows of one i follow each other.
  const T* spectator(int i, int e) const { return &spectators_[i][e * like(i).size()]; }

  // The largest modulus in such a row, of the spinors other than i.
  double largest_move(int i, const T* row) const {
    double largest = 0;
    for (int k = 0, count = like(i).size(); k < count; ++k)
      largest = std::max(largest, k == place_[i] ? 0 : square(row[k]));
    return std::sqrt(largest);
  }

  // That of spectator(i, e), for all e.
  const double* largest_spectators(int i) const { return &largest_spectators_[i * n_]; }

  // No double excitation from this pair of holes has a higher grade.
  Grade bound(std::size_t pair) const {
    return std::min<Grade>(bounds_[pair], shortlists_[pair].largest);
  }

  // DoubleLists fills it in when it first reads the pair's double excitations.
  Shortlist& shortlist(std::size_t pair) const { return shortlists_[pair]; }

  double diagonal(const Word* bits, int nword) const {
    SpinorList occupied;
    const int nelec = list_occupied(bits, nword, occupied.data());
    double energy = 0;
    for (int y = 0; y < nelec; ++y) {
      const double* row = repulsion(occupied[y]);
      double sum = levels_[occupied[y]];
      for (int x = 0; x < y; ++x) sum += row[occupied[x]];
      energy += sum;
    }
    return energy;
  }

  // h_pp + sum_e <pe||pe> over the occupied e, for all p and a closing zero.
  void spinor_energies(const Word* bits, int nword, double* energies) const {
    for (int p = 0; p < n_; ++p) energies[p] = levels_[p];
    energies[n_] = 0;
    for_each_occupied(bits, nword, [&](int e) {
      const double* row = repulsion(e);
      for (int p = 0; p < n_; ++p) energies[p] += row[p];
    });
  }

  // h_ai + sum_e <ae||ie> over the occupied e.
  T single(const Word* bits, int nword, int i, int a) const {
    T sum = one(a, i);
    for_each_occupied(bits, nword, [&](int e) { sum += spectator(i, e)[place_[a]]; });
    return sum;
  }

  // <bra|H|ket>, the plain way.
  T element(const Word* bra, const Word* ket, int nword) const {
    int changed = 0, holes[2], particles[2], nhole = 0, nparticle = 0;
    for (int w = 0; w < nword; ++w) changed += count_bits(bra[w] ^ ket[w]);
    if (changed > 4) return T{};
    if (changed == 0) return diagonal(ket, nword);
    BitString common{}, parity;
    for (int w = 0; w < nword; ++w) {
      common[w] = bra[w] & ket[w];
      for_each_bit(ket[w] & ~bra[w], 64 * w, [&](int p) { holes[nhole++] = p; });
      for_each_bit(bra[w] & ~ket[w], 64 * w, [&](int p) { particles[nparticle++] = p; });
    }
    parity_below(common.data(), nword, parity.data());
    int odd = 0;
    for (int k = 0; k < nhole; ++k) {
      odd ^= test_bit(parity.data(), holes[k]) ^ test_bit(parity.data(), particles[k]);
    }
    const double sign = 1 - 2 * odd;
    if (changed == 4) return sign * two_(particles[0], particles[1], holes[0], holes[1]);
    return alike(holes[0], particles[0]) ? sign * single(ket, nword, holes[0], particles[0]) : T{};
  }

 private:
  void average_pairs(const std::vector<int>& first, const std::vector<int>& second) {
    double sum = 0, pairs = 0;
    std::uint8_t top = 0;
    for (const int p : first) {
      for (const int q : second) {
        sum += repulsion(p)[q], pairs += p != q;
        if (p != q) top = std::max(top, bounds_[pair_index(std::min(p, q), std::max(p, q))]);
      }
    }
    for (const int p : first) {
      for (const int q : second) {
        repulsion_[p * (n_ + 1) + q] = p == q ? 0 : sum / pairs;
        if (p < q) bounds_[pair_index(p, q)] = top;
      }
    }
  }

  template <class List>
  static List& grown(std::vector<List>& lists, std::size_t index) {
    if (lists.size() <= index) lists.resize(index + 1);
    return lists[index];
  }

  int n_;
  std::vector<T> one_, triangle_;
  PairMatrix<T> two_, packed_one_{2, nullptr, {}, {0}, {0}, n_};
  std::vector<int> class_of_, place_;
  std::vector<std::vector<Spinor>> classes_;
  std::vector<std::vector<Partner>> pairs_by_label_;
  std::vector<double> levels_, repulsion_;
  std::vector<std::vector<T>> spectators_;
  std::vector<double> largest_spectators_;
  std::shared_ptr<SubshellMeans> means_;
  std::vector<std::uint8_t> bounds_;
  mutable std::vector<Shortlist> shortlists_;
};

template <class T>
Buffer<double> diagonal(const Team& team, const Hamiltonian<T>& h, const Determinants& space) {
  Buffer<double> energies(space.size);
  parallel_ranges(team, space.size, kChunk, [&](std::size_t begin, std::size_t end, int) {
    for (auto k = begin; k < end; ++k) energies[k] = h.diagonal(space[k], space.nword);
  });
  return energies;
}

template <class T>
void dense_matrix(const Team& team, const Hamiltonian<T>& h, const Determinants& space, T* out) {
  parallel_for(team, space.size, [&](std::size_t row, int) {
    for (std::size_t column = 0; column <= row; ++column) {
      out[row * space.size + column] = h.element(space[row], space[column], space.nword);
      out[column * space.size + row] = conjugate(out[row * space.size + column]);
    }
  });
}

}  // namespace icipt2
