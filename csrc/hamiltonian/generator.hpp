// The screened terms <I|H|J> that lead out of a space, for selection and for PT2 alike.
#pragma once

#include <vector>

#include "hamiltonian/terms.hpp"

namespace icipt2 {

// How many sources make a task, from a place in their group on. The heaviest come first and have
// the most terms, so the stretches grow along the way.
inline std::uint32_t stretch_of_sources(std::uint32_t place) {
  return std::min(place / 16 + 1, 512u);
}

// Generates every term that passes the screening, and some up to a fifth smaller.
//
// A sink has `take(Terms&)`.
template <class T>
class Generator {
 public:
  Generator(const Team& team, const Hamiltonian<T>& h, const Determinants& space,
            const double* weights, const Screening& screening, Constraint constraint, double memory,
            const Word* reference = nullptr)
      : h_(h),
        constraint_(std::move(constraint)),
        sources_(team, h, space, weights, screening.threshold, constraint_, reference),
        gaps_(sources_.gaps(team, screening)),
        lists_(team, h, constraint_, sources_.grades_needed(team), gaps_, memory),
        tops_(constraint_.subsets() * constraint_.subsets()) {
    mark_outer_moves();
    parallel_for(team, constraint_.subsets(), [&](std::size_t filled, int) {
      for (int j = 1; j < h.nspinor(); ++j) {
        for (int i = 0; i < j; ++i) {
          if (!lists_.has_lists(pair_index(i, j))) continue;
          auto& top =
              tops_[link(constraint_.subset(constraint_.bit(i) | constraint_.bit(j)), filled)];
          for (Key own = 0; own < constraint_.classes(); ++own)
            top = std::max<Grade>(top, lists_.tops(constraint_.list(filled, 2 * own), j)[i]);
        }
      }
    });
  }

  const Sources<T>& sources() const { return sources_; }
  const Constraint& constraint() const { return constraint_; }

  std::size_t bytes() const { return sources_.bytes() + lists_.bytes(); }

  template <class Sink>
  class Stream {
   public:
    // The terms lead to determinants of the class `chosen` alone.
    Stream(const Generator& generator, Sink& sink, Key chosen = 0)
        : g_(generator), sink_(sink), chosen_(chosen) {}

    // The terms from sources begin..end of one group that vacate and fill just these inner spinors.
    void generate(std::uint32_t begin, std::uint32_t end, Pattern pattern, Pattern vacated,
                  Pattern filled) {
      const Constraint& constraint = g_.constraint_;
      Spinor holes[2], particles[2];
      const int nhole = constraint.spinors(vacated, holes),
                nparticle = constraint.spinors(filled, particles);
      const int nouter = g_.sources_.nelec() - count_bits(pattern);
      const std::size_t subset = constraint.subset(filled);
      const Grade top = g_.tops_[g_.link(constraint.subset(vacated), subset)];
      const bool with_singles = nhole < 2 && nparticle < 2 &&
                                (nhole + nparticle < 2 || g_.h_.alike(holes[0], particles[0]));
      const Grade last = with_singles ? kTopGrade : top;

      for (auto s = begin; s < end && g_.sources_[s].needed <= last; ++s) {
        const Spinor* outer = g_.sources_.outer(s);
        const Grade needed = g_.sources_[s].needed;
        if (needed <= top) {
          const std::size_t list = constraint.list(subset, g_.sources_[s].key ^ 2 * chosen_);
          if (nhole == 2) follow(s, list, holes[0], holes + 1, 1);
          if (nhole == 1) follow(s, list, holes[0], outer, nouter);
          for (int y = 1; nhole == 0 && y < nouter; ++y) follow(s, list, outer[y], outer, y);
        }
        if (with_singles)
          singles(s, nhole ? holes : outer, nhole ? 1 : nouter, nparticle ? particles[0] : -1);
      }
    }

    void flush() {
      drain();
      hand_over();
    }

   private:
    static constexpr std::size_t kQueue = 32;

    struct Pending {
      const Quartet<T>* list;
      Holes holes;
    };

    void hand_over() {
      sink_.take(batch_);
      batch_.size = 0;
    }

    // Visits the electrons that pass a test. They are found without a branch.
    template <class Test, class Visit>
    static void for_each_that(const Spinor* electrons, int count, Test&& test, Visit&& visit) {
      for (int first = 0; first < count; first += 64) {
        Word passed = 0;
        for (int x = std::min(count, first + 64); x-- > first;)
          passed = 2 * passed + test(electrons[x]);
        for_each_bit(passed, first, [&](int x) { visit(electrons[x]); });
      }
    }

    // The lists of j and any of some electrons.
    void follow(std::uint32_t s, std::size_t subset, Spinor j, const Spinor* electrons, int count) {
      const std::uint8_t* tops = g_.lists_.tops(subset, j);
      const Grade needed = g_.sources_[s].needed;
      for_each_that(
          electrons, count, [&](Spinor i) { return tops[i] >= needed; },
          [&](Spinor i) { queue(s, subset, i, j); });
    }

    // A list of excitations is prefetched and queued, and is read only after the earlier ones.
    void queue(std::uint32_t s, std::size_t subset, Spinor i, Spinor j) {
      const Quartet<T>* list = g_.lists_.list(subset, pair_index(std::min(i, j), std::max(i, j)));
      __builtin_prefetch(list), __builtin_prefetch(reinterpret_cast<const char*>(list) + 64);
      __builtin_prefetch(reinterpret_cast<const char*>(list) + 128);
      pending_[waiting_++] = {list, {s, i, j}};
      if (waiting_ == kQueue) drain();
    }

    [[gnu::noinline]] void drain() {
      const Sources<T>& sources = g_.sources_;
      for (std::size_t k = 0, count = std::exchange(waiting_, 0); k < count; ++k) {
        const auto [s, i, j] = pending_[k].holes;
        const Word* parity = sources.parity(s);
        const Residue residue{sources.bits(s),
                              parity,
                              sources.nword(),
                              sources[s].key ^ kSpinorKeys[i] ^ kSpinorKeys[j],
                              test_bit(parity, i) ^ test_bit(parity, j),
                              &pending_[k].holes,
                              sources.diagonal_without(s, i, j),
                              sources[s].needed};
        append_doubles(pending_[k].list, residue, batch_, [this] { hand_over(); });
      }
    }

    // From any of some electrons to the inner spinor `only`, or to all outer ones if that is -1.
    [[gnu::noinline]] void singles(std::uint32_t s, const Spinor* electrons, int count, int only) {
      const Hamiltonian<T>& h = g_.h_;
      const Singles<T>& singles = g_.sources_.singles();
      const Changes changes = g_.sources_.changes(s);
      // An averaged Hamiltonian judges them by their subshells, and not by their size.
      const SubshellMeans* const means = h.means();
      const Grade needed = g_.sources_[s].needed;
      const double smallest = smallest_square(means ? 1 : needed);
      const auto counts = [&](Spinor i, Spinor a) {
        return !means || means->single(i, a) >= needed;
      };
      const Key change = g_.constraint_.class_of(g_.sources_[s].key) ^ chosen_;
      const Word* const bits = g_.sources_.bits(s);
      if (only >= 0) {
        const auto allowed = [&](Spinor i) {
          const Key own = g_.constraint_.class_of(kSpinorKeys[i] ^ kSpinorKeys[only]);
          return h.alike(i, only) & (own == change) & counts(i, only);
        };
        const auto to_inner = [&](Spinor i) {
          const T element = singles.element(changes, i, only);
          if (square(element) >= smallest) add_single(s, i, only, element, without(s, i), true);
        };
        return for_each_that(electrons, count, allowed, to_inner);
      }
      const auto to_outer = [&](Spinor i) {
        const auto& like = h.like(i);
        const std::uint16_t* moves = g_.outer_moves(i, change);
        for (std::size_t first = 0; first < like.size(); first += Singles<T>::kStretch, ++moves) {
          if (!*moves) continue;
          T elements[Singles<T>::kStretch];
          const Word large = *moves & singles.stretch(changes, i, first, smallest, elements);
          const double diagonal = large ? without(s, i) : 0;
          for_each_bit(large, 0, [&](int k) {
            const Spinor a = like[first + k];
            add_single(s, i, a, elements[k], diagonal, !test_bit(bits, a) && counts(i, a));
          });
        }
      };
      const auto has_any = [&](Spinor i) {
        if (!g_.has_outer_moves_[i * g_.constraint_.classes() + change]) return false;
        return means ? means->top_single(i) >= needed
                     : square(singles.bound(changes, i)) >= smallest;
      };
      for_each_that(electrons, count, has_any, to_outer);
    }

    double without(std::uint32_t s, Spinor i) const {
      return g_.sources_.diagonal_without(s, i, g_.h_.nspinor());
    }

    // A term that is not wanted is overwritten, which needs no branch.
    [[gnu::always_inline]] void add_single(std::uint32_t s, Spinor i, Spinor a, T element,
                                           double diagonal, bool wanted) {
      const Word* parity = g_.sources_.parity(s);
      const auto none = static_cast<Spinor>(g_.h_.nspinor());
      const Key key = g_.sources_[s].key ^ kSpinorKeys[i] ^ kSpinorKeys[a];
      const double sign = kSigns[test_bit(parity, i) ^ test_bit(parity, a) ^ (i < a)];
      batch_.set(batch_.size, key, sign * element, diagonal + g_.gaps_(i, a),
                 {{s, i, none}, {a, none}});
      batch_.size += wanted;
      if (batch_.size >= kBatch) hand_over();
    }

    const Generator& g_;
    Sink& sink_;
    Key chosen_;
    std::size_t waiting_ = 0;
    Pending pending_[kQueue];
    Terms<T> batch_;
  };

 private:
  // For each stretch of the spinors like i, a bit for each outer one to which a move of i changes
  // the class so.
  const std::uint16_t* outer_moves(int i, Key change) const {
    return &outer_moves_[(i * constraint_.classes() + change) * stretches_];
  }

  void mark_outer_moves() {
    static_assert(Singles<T>::kStretch <= 16);
    for (int i = 0; i < h_.nspinor(); ++i)
      stretches_ = std::max(stretches_, chunk_count(h_.like(i).size(), Singles<T>::kStretch));
    has_outer_moves_.resize(h_.nspinor() * constraint_.classes());
    outer_moves_.resize(has_outer_moves_.size() * stretches_);
    for (int i = 0; i < h_.nspinor(); ++i) {
      for (const int a : h_.like(i)) {
        if (a == i || constraint_.bit(a)) continue;
        const std::size_t place = h_.place(a),
                          row = i * constraint_.classes() +
                                constraint_.class_of(kSpinorKeys[i] ^ kSpinorKeys[a]);
        outer_moves_[row * stretches_ + place / Singles<T>::kStretch] |=
            1 << place % Singles<T>::kStretch;
        has_outer_moves_[row] = true;
      }
    }
  }

  std::size_t link(std::size_t vacated, std::size_t filled) const {
    return filled * constraint_.subsets() + vacated;
  }

  const Hamiltonian<T>& h_;
  Constraint constraint_;
  Sources<T> sources_;
  Gaps<T> gaps_;
  DoubleLists<T> lists_;
  // The top grade of all lists with given inner holes and particles.
  std::vector<std::uint8_t> tops_;
  std::size_t stretches_ = 0;
  std::vector<std::uint16_t> outer_moves_;
  std::vector<std::uint8_t> has_outer_moves_;
};

}  // namespace icipt2
