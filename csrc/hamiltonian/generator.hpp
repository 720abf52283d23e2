// The screened terms <I|H|J> that lead out of a space, for selection and for PT2 alike.
#pragma once

#include <vector>

#include "hamiltonian/terms.hpp"

namespace icipt2 {

// Generates every term that passes the screening, and some up to a fifth smaller.
//
// A sink has `take(Terms&)`.
template <class T>
class Generator {
 public:
  Generator(const Team& team, const Hamiltonian<T>& h, const Determinants& space,
            const double* weights, const Screening& screening, Constraint constraint, double memory)
      : h_(h),
        constraint_(std::move(constraint)),
        sources_(team, h, space, weights, screening.threshold, constraint_),
        gaps_(sources_.gaps(team, screening)),
        lists_(team, h, constraint_, sources_.grades_needed(team), gaps_, memory),
        tops_(constraint_.subsets() * constraint_.subsets()) {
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
        for (int x = 0; with_singles && x < (nhole ? 1 : nouter); ++x) {
          singles(s, nhole ? holes[0] : outer[x], nparticle ? particles[0] : -1);
        }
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

    // The lists of j and any of some electrons. Those worth following are found without a branch.
    void follow(std::uint32_t s, std::size_t subset, Spinor j, const Spinor* electrons, int count) {
      const std::uint8_t* tops = g_.lists_.tops(subset, j);
      const Grade needed = g_.sources_[s].needed;
      for (int first = 0; first < count; first += 64) {
        Word worth = 0;
        for (int x = std::min(count, first + 64); x-- > first;)
          worth = 2 * worth + (tops[electrons[x]] >= needed);
        for_each_bit(worth, first, [&](int x) { queue(s, subset, electrons[x], j); });
      }
    }

    // A list waits in the queue while it is fetched.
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

    // From i to the inner spinor `only`, or to all outer ones if that is -1.
    void singles(std::uint32_t s, Spinor i, int only) {
      const Hamiltonian<T>& h = g_.h_;
      if (only >= 0 && !h.alike(i, only)) return;
      const auto& like = h.like(i);
      const std::size_t first = only < 0 ? 0 : h.place(only),
                        last = only < 0 ? like.size() : first + 1;
      const Word *bits = g_.sources_.bits(s), *parity = g_.sources_.parity(s);
      // Single excitations have no mean size, so an averaged Hamiltonian keeps them all.
      const double smallest = smallest_square(h.means() ? 1 : g_.sources_[s].needed);
      const auto none = static_cast<Spinor>(h.nspinor());
      const Key rest = g_.sources_[s].key ^ kSpinorKeys[i];
      const auto add = [&](std::size_t k, T element) {
        const Spinor a = like[k];
        if (test_bit(bits, a) | ((only < 0) & (g_.constraint_.bit(a) != 0))) return;
        const double sign = kSigns[test_bit(parity, i) ^ test_bit(parity, a) ^ (i < a)];
        const double diagonal =
            g_.sources_.diagonal_without(s, i, none) + g_.gaps_(i, none, a, none);
        batch_.set(batch_.size++, rest ^ kSpinorKeys[a], sign * element, diagonal,
                   {{s, i, none}, {a, none}});
        if (batch_.size >= kBatch) hand_over();
      };
      if (g_.constraint_.classes() == 1)
        return g_.sources_.for_each_single(s, i, first, last, smallest, add);
      for (std::size_t k = first; k < last; ++k) {
        if (g_.constraint_.class_of(rest ^ kSpinorKeys[like[k]]) == chosen_)
          g_.sources_.for_each_single(s, i, k, k + 1, smallest, add);
      }
    }

    const Generator& g_;
    Sink& sink_;
    Key chosen_;
    std::size_t waiting_ = 0;
    Pending pending_[kQueue];
    Terms<T> batch_;
  };

 private:
  std::size_t link(std::size_t vacated, std::size_t filled) const {
    return filled * constraint_.subsets() + vacated;
  }

  const Hamiltonian<T>& h_;
  Constraint constraint_;
  Sources<T> sources_;
  Gaps<T> gaps_;
  DoubleLists<T> lists_;
  std::vector<std::uint8_t>
      tops_;  // the top grade of all lists with given inner holes and particles
};

}  // namespace icipt2
