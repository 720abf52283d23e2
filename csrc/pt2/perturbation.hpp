// Epstein-Nesbet PT2, part by part: generate one part's terms, sum them, square, drop them.
#pragma once

#include <cmath>
#include <memory>
#include <vector>

#include "pt2/accumulator.hpp"

namespace icipt2 {

template <class T>
class Perturbation {
 public:
  struct Part {
    Pattern pattern;
    double multiplicity;  // 2 if it stands for its Kramers partner too
    double work;          // a guess at its number of terms, up to a factor
  };

  struct Outcome {
    std::vector<double> corrections, squares, amplitudes;  // by part and root
    std::vector<std::int64_t> terms;                       // by part
  };

  // A row of `coefficients` belongs to one determinant. If the screening is mirrored, the roots are
  // even or odd under time reversal and `inner` lists Kramers pairs, so that half of the parts
  // suffice. `terms` is from estimate_terms, and sizes the first tables.
  Perturbation(const Team& team, const Hamiltonian<T>& h, const Determinants& space,
               const T* coefficients, const double* weights, const std::vector<double>& energies,
               const Screening& screening, double terms, std::vector<Spinor> inner, double memory,
               Key classes)
      : generator_(team, h, space, weights, screening, {h.nspinor(), std::move(inner), classes},
                   memory),
        nroot_(energies.size()),
        width_(padded_width(nroot_ * kReals<T>)),
        energies_(width_),
        coefficients_(space.size * width_),
        group_of_(generator_.constraint().patterns(), -1) {
    const Sources<T>& sources = generator_.sources();
    for (std::size_t k = 0; k < nroot_ * kReals<T>; ++k) energies_[k] = energies[k / kReals<T>];
    parallel_ranges(team, space.size, kChunk, [&](std::size_t begin, std::size_t end, int) {
      for (auto s = begin; s < end; ++s) {
        std::fill_n(&coefficients_[s * width_], width_, 0);
        std::memcpy(&coefficients_[s * width_], coefficients + sources[s].index * nroot_,
                    nroot_ * sizeof(T));
      }
    });
    for (std::size_t g = 0; g < sources.groups().size(); ++g)
      group_of_[sources.groups()[g].pattern] = g;
    plan(team, h.nspinor(), weights, screening.mirrored);
    for (const Part& part : parts_) total_work_ += part.multiplicity * part.work;
    total_terms_ = terms / classes;
    const double spare = memory - generator_.bytes() - coefficients_.size() * sizeof(double);
    const double entries = spare / team.threads / Accumulator<T>::bytes_per_entry(width_);
    capacity_ = static_cast<std::size_t>(
        std::clamp<double>(entries, 4 * kBatch, Accumulator<T>::kMostEntries));
  }

  // The parts, with the most work first. The list does not depend on the threads or the ranks.
  const std::vector<Part>& parts() const { return parts_; }
  std::size_t nroot() const { return nroot_; }

  Key classes() const { return generator_.constraint().classes(); }

  // Over the determinants of one class in the chosen parts.
  Outcome run(const Team& team, const std::vector<std::int64_t>& chosen, Key own_class) const {
    const std::vector<double> zeros(chosen.size() * nroot());
    Outcome outcome{zeros, zeros, zeros, std::vector<std::int64_t>(chosen.size())};
    struct alignas(64) Worker {
      std::unique_ptr<Accumulator<T>> accumulator;
      // Of the last parts with each number of inner electrons, to size the next table.
      double entries[33] = {}, work[33] = {};
    };
    std::vector<Worker> workers(team.threads);
    parallel_for(team, chosen.size(), [&](std::size_t task, int thread) {
      Worker& worker = workers[thread];
      if (!worker.accumulator) {
        worker.accumulator = std::make_unique<Accumulator<T>>(
            team, generator_.sources(), coefficients_.data(), width_, capacity_);
      }
      const Part& part = parts_.at(chosen[task]);
      double &met = worker.entries[count_bits(part.pattern)],
             &done = worker.work[count_bits(part.pattern)];
      const double expected =
          1.3 * part.work * (done ? met / done : 0.1 * total_terms_ / total_work_);
      Key slices = 1;
      while (expected > slices * capacity_) slices *= 2;
      Totals totals(width_);
      std::size_t entries;
      while (!sum_part(part.pattern, own_class, expected, slices, *worker.accumulator, totals,
                       entries))
        slices *= 2;
      met = 0.7 * met + entries, done = 0.7 * done + part.work;
      outcome.terms[task] = worker.accumulator->terms;
      for (std::size_t r = 0; r < nroot(); ++r) {
        const std::size_t place = task * nroot() + r, lane = r * kReals<T>;
        outcome.corrections[place] = part.multiplicity * totals.corrections[lane];
        outcome.squares[place] = square(part.multiplicity) * totals.squares[lane];
        outcome.amplitudes[place] = std::sqrt(totals.amplitudes[lane]);
      }
    });
    return outcome;
  }

 private:
  // A part too large for the memory is generated once for each slice of its keys.
  bool sum_part(Pattern pattern, Key own_class, double expected, Key slices,
                Accumulator<T>& accumulator, Totals& totals, std::size_t& entries) const try {
    const auto& groups = generator_.sources().groups();
    std::fill(totals.corrections.begin(), totals.corrections.end(), 0);
    std::fill(totals.squares.begin(), totals.squares.end(), 0);
    accumulator.terms = entries = 0;
    for (Key slice = 0; slice < slices; ++slice) {
      accumulator.reset(static_cast<std::size_t>(expected / slices), slice * classes() + own_class,
                        slices * classes());
      if (const int own = group_of_[pattern]; own >= 0)
        accumulator.exclude(groups[own].begin, groups[own].end);
      typename Generator<T>::template Stream<Accumulator<T>> stream(generator_, accumulator,
                                                                    own_class);
      // The sources are found by undoing excitations from the part's pattern, so the roles of
      // filled and vacated spinors are swapped.
      generator_.constraint().for_each_change(pattern, [&](Pattern filled, Pattern vacated) {
        const int g = group_of_[pattern ^ filled ^ vacated];
        if (g >= 0)
          stream.generate(groups[g].begin, groups[g].end, groups[g].pattern, vacated, filled);
      });
      stream.flush();
      entries += accumulator.finish(energies_.data(), totals);
    }
    return true;
  } catch (const typename Accumulator<T>::Overflow&) {
    return false;
  }

  void plan(const Team& team, int nspinor, const double* weights, bool mirrored) {
    const Sources<T>& sources = generator_.sources();
    const Constraint& constraint = generator_.constraint();
    std::vector<double> loads(sources.groups().size());
    parallel_for(team, loads.size(), [&](std::size_t g, int) {
      double load = 0;
      for (auto s = sources.groups()[g].begin; s < sources.groups()[g].end; ++s)
        load += std::sqrt(weights[sources[s].index]);
      loads[g] = load;
    });
    // The ways to choose 2 - k of `count` outer spinors, with a little for single excitations.
    const auto ways = [](int k, double count) {
      return k == 2 ? 1 : k ? count : count * (count - 0.9) / 2;
    };
    // No part is further than a double excitation beyond the furthest group.
    const Pattern centre =
        sources.groups()[std::max_element(loads.begin(), loads.end()) - loads.begin()].pattern;
    int reach = 0;
    for (const auto& group : sources.groups())
      reach = std::max(reach, count_bits(group.pattern ^ centre) + 4);
    std::vector<Part> all(constraint.patterns());
    parallel_ranges(team, all.size(), 16, [&](std::size_t begin, std::size_t end, int) {
      for (auto pattern = static_cast<Pattern>(begin); pattern < end; ++pattern) {
        const Word partner = mirrored ? swap_partners(pattern) : pattern;
        const int outer = sources.nelec() - count_bits(pattern);
        if (partner > pattern || outer < 0 || outer > nspinor - constraint.size()) continue;
        if (count_bits(pattern ^ centre) > reach) continue;
        double work = 0;
        constraint.for_each_change(pattern, [&](Pattern filled, Pattern vacated) {
          const int g = group_of_[pattern ^ filled ^ vacated];
          if (g < 0) return;
          const int held = sources.nelec() - count_bits(sources.groups()[g].pattern);
          const double empty = std::min(nspinor - constraint.size() - held, 40);
          work += loads[g] * ways(count_bits(vacated), held) * ways(count_bits(filled), empty);
        });
        all[pattern] = {pattern, partner == pattern ? 1.0 : 2.0, work};
      }
    });
    std::copy_if(all.begin(), all.end(), std::back_inserter(parts_),
                 [](const Part& p) { return p.work > 0; });
    std::stable_sort(parts_.begin(), parts_.end(),
                     [](const Part& a, const Part& b) { return a.work > b.work; });
  }

  Generator<T> generator_;
  std::size_t nroot_, width_;
  std::vector<double> energies_;  // in a row like the coefficients'
  Buffer<double> coefficients_;
  std::vector<int> group_of_;
  std::vector<Part> parts_;
  double total_work_ = 0, total_terms_ = 0;
  std::size_t capacity_ = 0;
};

}  // namespace icipt2
