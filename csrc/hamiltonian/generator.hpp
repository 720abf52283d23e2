// The screened terms <I|H|J> that lead out of a space, for selection and for PT2 alike.
#pragma once

#include <vector>

#include "hamiltonian/sources.hpp"

namespace icipt2 {

template <class T>
struct Term {
  Key key;  // of I
  T element;
  Excitation excitation;
};

struct KeyTable {
  const Key* slots;
  Key mask;
  void prefetch(Key key) const { __builtin_prefetch(slots + (key & mask)); }
};

// Terms are handed over in batches, which gives their look-ups time to be prefetched.
inline constexpr std::size_t kBatch = 256;

// Generates every term with |<I|H|J>| weight[J] >= threshold, and some up to a fifth smaller.
//
// A sink has `table()`, in which it will look the keys up, and `take(terms, count)`.
template <class T>
class Generator {
 public:
  Generator(const Team& team, const Hamiltonian<T>& h, const Determinants& space,
            const double* weights, double threshold, Constraint constraint, double memory)
      : h_(h),
        constraint_(std::move(constraint)),
        sources_(team, h, space, weights, threshold, constraint_),
        lists_(team, h, constraint_, sources_.grades_needed(team), memory),
        tops_(constraint_.subsets() * constraint_.subsets()) {
    parallel_for(team, constraint_.subsets(), [&](std::size_t filled, int) {
      for (int j = 1; j < h.nspinor(); ++j) {
        for (int i = 0; i < j; ++i) {
          auto& top =
              tops_[link(constraint_.subset(constraint_.bit(i) | constraint_.bit(j)), filled)];
          top = std::max<Grade>(top, lists_.top(filled, pair_index(i, j)));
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
    Stream(const Generator& generator, Sink& sink) : g_(generator), sink_(sink) {}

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
        // The lists worth following are gathered without a branch, and fetched meanwhile.
        std::size_t count = 0;
        const auto consider = [&](Spinor i, Spinor j) {
          const auto* list = g_.lists_.list(subset, pair_index(i, j));
          const bool worth = g_.lists_.top(subset, pair_index(i, j)) >= needed;
          __builtin_prefetch(worth ? static_cast<const void*>(list) : this);
          pending_[count] = {list, i, j};
          count += worth;
        };
        const auto follow = [&] {
          for (std::size_t k = 0; k < count; ++k) doubles(s, pending_[k]);
          count = 0;
        };
        if (needed <= top) {
          if (nhole == 2) consider(std::min(holes[0], holes[1]), std::max(holes[0], holes[1]));
          for (int y = 0; nhole == 1 && y < nouter; ++y) {
            consider(std::min(holes[0], outer[y]), std::max(holes[0], outer[y]));
          }
          for (int y = 1; nhole == 0 && y < nouter; ++y) {
            for (int x = 0; x < y; ++x) consider(outer[x], outer[y]);
            if (count > 16) follow();
          }
          follow();
        }
        for (int x = 0; with_singles && x < (nhole ? 1 : nouter); ++x) {
          singles(s, nhole ? holes[0] : outer[x], nparticle ? particles[0] : -1);
        }
      }
    }

    void flush() { sink_.take(batch_, std::exchange(count_, 0)); }

   private:
    struct Pending {
      const DoubleExcitation<T>* list;
      Spinor i, j;
    };

    // The hot loop. A term whose spinors are occupied is written and then overwritten, since a
    // branch on it would be mispredicted.
    void doubles(std::uint32_t s, const Pending& pending) {
      const DoubleExcitation<T>* entry = pending.list;
      const Spinor i = pending.i, j = pending.j;
      const auto& source = g_.sources_[s];
      const Word *bits = g_.sources_.bits(s), *parity = g_.sources_.parity(s);
      const double smallest = smallest_square(source.needed);
      const Key residue = source.key ^ kSpinorKeys[i] ^ kSpinorKeys[j];
      const int odd = test_bit(parity, i) ^ test_bit(parity, j);
      // Locals, since the compiler must assume that a store to the batch changes any member.
      KeyTable table = sink_.table();
      Term<T>* term = batch_ + count_;
      const Excitation holes{s, i, j, 0, 0};
      do {
        const unsigned a = entry->a, b = entry->b;
        const Key key = residue ^ kSpinorKeys[a] ^ kSpinorKeys[b];
        table.prefetch(key);
        term->key = key;
        term->element = kSigns[odd ^ test_bit(parity, a) ^ test_bit(parity, b)] * entry->value;
        std::memcpy(&term->excitation, &holes, offsetof(Excitation, a));
        std::memcpy(&term->excitation.a, &entry->a, 2 * sizeof(Spinor));
        term += 1 ^ (test_bit(bits, a) | test_bit(bits, b));
        if (term == batch_ + kBatch) {
          sink_.take(term = batch_, kBatch);
          table = sink_.table();
        }
      } while (square((++entry)->value) >= smallest);
      count_ = term - batch_;
    }

    // From i to the inner spinor `only`, or to all outer ones if that is -1.
    void singles(std::uint32_t s, Spinor i, int only) {
      const Hamiltonian<T>& h = g_.h_;
      if (only >= 0 && !h.alike(i, only)) return;
      const auto& like = h.like(i);
      const std::size_t first = only < 0 ? 0 : h.place(only),
                        last = only < 0 ? like.size() : first + 1;
      g_.sources_.singles(s, i, first, last, elements_);
      const Word *bits = g_.sources_.bits(s), *parity = g_.sources_.parity(s);
      const double smallest = smallest_square(g_.sources_[s].needed);
      const auto none = static_cast<Spinor>(h.nspinor());
      for (auto k = first; k < last; ++k) {
        const Spinor a = like[k];
        if ((square(elements_[k]) < smallest) | test_bit(bits, a) |
            ((only < 0) & (g_.constraint_.bit(a) != 0)))
          continue;
        const Key key = g_.sources_[s].key ^ kSpinorKeys[i] ^ kSpinorKeys[a];
        sink_.table().prefetch(key);
        const double sign = kSigns[test_bit(parity, i) ^ test_bit(parity, a) ^ (i < a)];
        batch_[count_++] = {key, sign * elements_[k], {s, i, none, a, none}};
        if (count_ == kBatch) flush();
      }
    }

    static constexpr double kSigns[2] = {1, -1};
    const Generator& g_;
    Sink& sink_;
    std::size_t count_ = 0;
    Term<T> batch_[kBatch];
    Pending pending_[kMaxSpinors + 16];
    T elements_[kMaxSpinors];
  };

 private:
  std::size_t link(std::size_t vacated, std::size_t filled) const {
    return filled * constraint_.subsets() + vacated;
  }

  const Hamiltonian<T>& h_;
  Constraint constraint_;
  Sources<T> sources_;
  DoubleLists<T> lists_;
  std::vector<std::uint8_t>
      tops_;  // the top grade of all lists with given inner holes and particles
};

}  // namespace icipt2
