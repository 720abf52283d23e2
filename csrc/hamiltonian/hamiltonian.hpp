// The Hamiltonian over determinants: Slater-Condon rules, and the tables that make them cheap.
#pragma once

#include <utility>
#include <vector>

#include "hamiltonian/pair_matrix.hpp"
#include "space/determinant.hpp"

namespace icipt2 {

struct SpinorPair {
  Spinor p, q;
};

// The largest double excitations from one pair of holes, graded as in double_lists.hpp.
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
        shortlists_(pair_index(0, n_)) {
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
      for (int e = 0; e < n_; ++e) {
        repulsion_[i * (n_ + 1) + e] = std::real(two_(i, e, i, e));
        for (const int a : like(i)) spectators_[i].push_back(two_(a, e, i, e));
        spectators_[i].resize((e + 1) * padded(i));
      }
    });
  }

  struct Partner {
    SpinorPair pair;
    Geminal geminal;
  };

  // From now on, diagonal elements and the sizes by which double excitations are screened are means
  // over subshells, so that neither tells the determinants of a configuration apart.
  void average_over(const Team& team, const std::vector<int>& subshell_of) {
    subshell_of_ = subshell_of;
    const std::size_t count = nsubshell_ =
        1 + *std::max_element(subshell_of.begin(), subshell_of.end());
    std::vector<std::vector<int>> members(count);
    for (int p = 0; p < n_; ++p) members[subshell_of[p]].push_back(p);
    mean_squares_.assign(count * count * count * count, 0);
    parallel_for(team, count, [&](std::size_t first, int) {
      const auto& own = members[first];
      double level = 0;
      for (const int p : own) level += levels_[p] / own.size();
      for (const int p : own) levels_[p] = level;
      for (std::size_t second = 0; second < count; ++second) {
        average_repulsion(own, members[second]);
        if (second <= first) average_squares(own, members[second]);
      }
    });
  }
  bool averaged() const { return nsubshell_; }
  double mean_square(int i, int j, int a, int b) const {
    return mean_squares_[subshells(i, j) * nsubshell_ * nsubshell_ + subshells(a, b)];
  }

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

  // The number of spinors with the label of i, rounded up to a multiple of four.
  std::size_t padded(int i) const { return (like(i).size() + 3) / 4 * 4; }

  // <ae||ie> for all a like i, padded.
  const T* spectator(int i, int e) const { return &spectators_[i][e * padded(i)]; }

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
  std::size_t subshells(int p, int q) const {
    const auto [low, high] = std::minmax(subshell_of_[p], subshell_of_[q]);
    return high * nsubshell_ + low;
  }

  void average_repulsion(const std::vector<int>& first, const std::vector<int>& second) {
    double sum = 0, pairs = 0;
    for (const int p : first) {
      for (const int q : second) sum += repulsion(p)[q], pairs += p != q;
    }
    for (const int p : first) {
      for (const int q : second) repulsion_[p * (n_ + 1) + q] = p == q ? 0 : sum / pairs;
    }
  }

  // A sum over three of the spinors is the same for every m_j of the fourth, so a few of those
  // serve.
  void average_squares(const std::vector<int>& first, const std::vector<int>& second) {
    const std::size_t size = nsubshell_ * nsubshell_;
    double* const squares = &mean_squares_[subshells(first[0], second[0]) * size];
    std::vector<double> counts(size, 1e-300);
    for (const int i : {first.front(), first[first.size() / 2], first.back()}) {
      for (const int j : second) {
        if (i == j) continue;
        for (const auto& [pair, geminal] : like(i, j)) {
          squares[subshells(pair.p, pair.q)] += square(two_(geminal, two_.geminal(i, j)));
          ++counts[subshells(pair.p, pair.q)];
        }
      }
    }
    for (std::size_t k = 0; k < size; ++k) squares[k] /= counts[k];
  }

  template <class List>
  static List& grown(std::vector<List>& lists, std::size_t index) {
    if (lists.size() <= index) lists.resize(index + 1);
    return lists[index];
  }

  int n_;
  std::vector<T> one_, triangle_;
  PairMatrix<T> two_, packed_one_{2, nullptr, {}, {0}, {0}};
  std::vector<int> class_of_, place_;
  std::vector<std::vector<Spinor>> classes_;
  std::vector<std::vector<Partner>> pairs_by_label_;
  std::vector<double> levels_, repulsion_;
  std::vector<std::vector<T>> spectators_;
  std::size_t nsubshell_ = 0;
  std::vector<int> subshell_of_;
  std::vector<double> mean_squares_;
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
