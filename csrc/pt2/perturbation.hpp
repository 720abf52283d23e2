// Epstein-Nesbet PT2, part by part: generate one part's terms, sum them, square, drop them.
#pragma once

#include <cmath>
#include <memory>
#include <vector>

#include "pt2/listed_terms.hpp"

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
    Outcome(std::size_t parts, std::size_t nroot)
        : corrections(parts * nroot), squares(corrections), amplitudes(corrections), terms(parts) {}
    std::vector<double> corrections, squares, amplitudes;  // by part and root
    std::vector<std::int64_t> terms;                       // by part
  };

  // A row of `coefficients` belongs to one determinant. If the screening is mirrored, the roots are
  // even or odd under time reversal and `inner` lists Kramers pairs, so that half of the parts
  // suffice. `terms` is from estimate_terms, and sizes the first tables. Ranks that divide the
  // sources must screen alike, and so name one `reference`.
  Perturbation(const Team& team, const Hamiltonian<T>& h, const Determinants& space,
               const T* coefficients, const double* weights, const std::vector<double>& energies,
               const Screening& screening, double terms, std::vector<Spinor> inner, double memory,
               Key classes, const Word* reference)
      : generator_(team, h, space, weights, screening, {h.nspinor(), std::move(inner), classes},
                   memory, reference),
        nroot_(energies.size()),
        width_(padded_width(nroot_ * kReals<T>)),
        energies_(width_),
        coefficients_(space.size * width_),
        group_of_(generator_.constraint().patterns(), -1),
        loads_(group_of_.size()),
        nspinor_(h.nspinor()),
        mirrored_(screening.mirrored) {
    const Sources<T>& sources = generator_.sources();
    for (std::size_t k = 0; k < nroot_ * kReals<T>; ++k) energies_[k] = energies[k / kReals<T>];
    parallel_ranges(team, space.size, kChunk, [&](std::size_t begin, std::size_t end, int) {
      for (auto s = begin; s < end; ++s) {
        std::fill_n(&coefficients_[s * width_], width_, 0);
        std::memcpy(&coefficients_[s * width_], coefficients + sources[s].index * nroot_,
                    nroot_ * sizeof(T));
      }
    });
    parallel_for(team, sources.groups().size(), [&](std::size_t g, int) {
      const auto [pattern, begin, end] = sources.groups()[g];
      double load = 0;
      for (auto s = begin; s < end; ++s) load += std::sqrt(weights[sources[s].index]);
      group_of_[pattern] = g, loads_[pattern] = load;
    });
    total_terms_ = terms / classes;
    const double spare = memory - generator_.bytes() - coefficients_.size() * sizeof(double);
    const double entries = spare / team.threads / Accumulator<T>::bytes_per_entry(width_);
    capacity_ = static_cast<std::size_t>(
        std::clamp<double>(entries, 4 * kBatch, Accumulator<T>::kMostEntries));
  }

  // By pattern, a guess at the terms of its sources, up to a factor.
  const std::vector<double>& loads() const { return loads_; }

  std::size_t nroot() const { return nroot_; }
  std::size_t term_size() const { return kTermHead + width_; }

  Key classes() const { return generator_.constraint().classes(); }

  // Lists the parts, in the order of their patterns, from the `loads` of all ranks' sources.
  const std::vector<Part>& plan(const Team& team, const std::vector<double>& loads) {
    const Constraint& constraint = generator_.constraint();
    const int nelec = generator_.sources().nelec(), outside = nspinor_ - constraint.size();
    // The ways to choose 2 - k of `count` outer spinors, with a little for single excitations.
    const auto ways = [](int k, double count) {
      return k == 2 ? 1 : k ? count : count * (count - 0.9) / 2;
    };
    // No part is further than a double excitation beyond the furthest group.
    const Pattern centre = std::max_element(loads.begin(), loads.end()) - loads.begin();
    int reach = 0;
    for (Pattern pattern = 0; pattern < loads.size(); ++pattern) {
      if (loads[pattern]) reach = std::max(reach, count_bits(pattern ^ centre) + 4);
    }
    std::vector<Part> all(constraint.patterns());
    parallel_ranges(team, all.size(), 16, [&](std::size_t begin, std::size_t end, int) {
      for (auto pattern = static_cast<Pattern>(begin); pattern < end; ++pattern) {
        const Word partner = mirrored_ ? swap_partners(pattern) : pattern;
        const int outer = nelec - count_bits(pattern);
        if (partner > pattern || outer < 0 || outer > outside) continue;
        if (count_bits(pattern ^ centre) > reach) continue;
        double work = 0;
        constraint.for_each_change(pattern, [&](Pattern filled, Pattern vacated) {
          const Pattern source = pattern ^ filled ^ vacated;
          if (!loads[source]) return;
          const int held = nelec - count_bits(source);
          const double empty = std::min(outside - held, 40);
          work += loads[source] * ways(count_bits(vacated), held) * ways(count_bits(filled), empty);
        });
        all[pattern] = {pattern, partner == pattern ? 1.0 : 2.0, work};
      }
    });
    parts_.clear(), total_work_ = 0;
    std::copy_if(all.begin(), all.end(), std::back_inserter(parts_),
                 [](const Part& p) { return p.work > 0; });
    for (const Part& part : parts_) total_work_ += part.multiplicity * part.work;
    return parts_;
  }

  // Over the determinants of one class in the chosen parts.
  Outcome run(const Team& team, const std::vector<std::int64_t>& chosen, Key own_class) const {
    Outcome outcome(chosen.size(), nroot_);
    struct alignas(64) Worker {
      std::unique_ptr<Accumulator<T>> accumulator;
      // Of the last parts with each number of inner electrons, to size the next table.
      double entries[33] = {}, work[33] = {};
    };
    std::vector<Worker> workers(team.threads);
    parallel_for(team, chosen.size(), [&](std::size_t task, int thread) {
      Worker& worker = workers[thread];
      if (!worker.accumulator) worker.accumulator = accumulator(team, capacity_);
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
      record(part, totals, task, outcome);
    });
    return outcome;
  }

  // The terms of these sources in a slice of one class of a part, by the rank that is to sum them.
  std::vector<Buffer<double>> list(const Team& team, std::size_t part, Key own_class, Slice slice) {
    const Pattern pattern = parts_.at(part).pattern;
    outboxes_.resize(team.threads);
    // The threads take fixed turns, so that the order of the terms does not hang on their pace.
    parallel_for(team, outboxes_.size(), [&](std::size_t own, int) {
      outboxes_[own].resize(team.ranks);
      TermList<T> list(generator_.sources(), coefficients_.data(), width_, within(own_class, slice),
                       outboxes_[own]);
      if (!own) exclude(pattern, list);
      typename Generator<T>::template Stream<TermList<T>> stream(generator_, list, own_class);
      std::size_t waiting = own;
      for_each_source_group(pattern, [&](auto group, Pattern vacated, Pattern filled) {
        for (auto begin = group.begin, end = begin; begin < group.end; begin = end) {
          end = std::min(group.end, begin + 4 * stretch_of_sources(begin - group.begin));
          if (waiting--) continue;
          waiting = outboxes_.size() - 1;
          stream.generate(begin, end, group.pattern, vacated, filled);
        }
      });
      stream.flush();
    });
    std::vector<Buffer<double>> by_rank(team.ranks);
    parallel_for(team, by_rank.size(), [&](std::size_t rank, int) {
      std::size_t size = 0;
      for (const auto& boxes : outboxes_) size += boxes[rank].size();
      double* next = (by_rank[rank] = Buffer<double>(size)).data();
      for (auto& boxes : outboxes_) next = boxes[rank].empty_into(next);
    });
    return by_rank;
  }

  // Over the terms of one part that the ranks have listed for this one.
  Outcome sum(const Team& team, std::size_t part, const std::vector<TermRows>& pieces) const {
    Outcome outcome(1, nroot_);
    const auto make = [&] { return accumulator(team, Accumulator<T>::kMostEntries); };
    record(parts_.at(part), sum_listed(team, pieces, energies_, make), 0, outcome);
    for (const TermRows& piece : pieces) outcome.terms[0] += piece.count;
    return outcome;
  }

 private:
  std::unique_ptr<Accumulator<T>> accumulator(const Team& team, std::size_t capacity) const {
    return std::make_unique<Accumulator<T>>(team, generator_.sources(), coefficients_.data(),
                                            width_, capacity);
  }

  void record(const Part& part, const Totals& totals, std::size_t row, Outcome& outcome) const {
    for (std::size_t r = 0; r < nroot_; ++r) {
      const std::size_t place = row * nroot_ + r, lane = r * kReals<T>;
      outcome.corrections[place] = part.multiplicity * totals.corrections[lane];
      outcome.squares[place] = square(part.multiplicity) * totals.squares[lane];
      outcome.amplitudes[place] = std::sqrt(totals.amplitudes[lane]);
    }
  }

  Slice within(Key own_class, Slice slice) const {
    return {slice.number * classes() + own_class, slice.count * classes()};
  }

  // Tells a sink the sources that lie in a part themselves.
  template <class Sink>
  void exclude(Pattern pattern, Sink& sink) const {
    if (group_of_[pattern] < 0) return;
    const auto own = generator_.sources().groups()[group_of_[pattern]];
    for (auto s = own.begin; s < own.end; ++s) sink.exclude(generator_.sources()[s].key);
  }

  // Calls visit(group, vacated, filled) for the sources of a part. They are found by undoing
  // excitations from its pattern, so the roles of filled and vacated spinors are swapped.
  template <class Visit>
  void for_each_source_group(Pattern pattern, Visit&& visit) const {
    generator_.constraint().for_each_change(pattern, [&](Pattern filled, Pattern vacated) {
      const int g = group_of_[pattern ^ filled ^ vacated];
      if (g >= 0) visit(generator_.sources().groups()[g], vacated, filled);
    });
  }

  // A part too large for the memory is generated once for each slice of its keys.
  bool sum_part(Pattern pattern, Key own_class, double expected, Key slices,
                Accumulator<T>& accumulator, Totals& totals, std::size_t& entries) const try {
    std::fill(totals.corrections.begin(), totals.corrections.end(), 0);
    std::fill(totals.squares.begin(), totals.squares.end(), 0);
    accumulator.terms = entries = 0;
    for (Key slice = 0; slice < slices; ++slice) {
      accumulator.reset(static_cast<std::size_t>(expected / slices),
                        within(own_class, {slice, slices}));
      exclude(pattern, accumulator);
      typename Generator<T>::template Stream<Accumulator<T>> stream(generator_, accumulator,
                                                                    own_class);
      for_each_source_group(pattern, [&](auto group, Pattern vacated, Pattern filled) {
        stream.generate(group.begin, group.end, group.pattern, vacated, filled);
      });
      stream.flush();
      entries += accumulator.finish(energies_.data(), totals);
    }
    return true;
  } catch (const typename Accumulator<T>::Overflow&) {
    return false;
  }

  Generator<T> generator_;
  std::size_t nroot_, width_;
  std::vector<double> energies_;  // in a row like the coefficients'
  Buffer<double> coefficients_;
  std::vector<int> group_of_;
  std::vector<double> loads_;
  int nspinor_;
  bool mirrored_;
  std::vector<Part> parts_;
  std::vector<std::vector<Outbox>> outboxes_;  // by thread and rank
  double total_work_ = 0, total_terms_ = 0;
  std::size_t capacity_ = 0;
};

}  // namespace icipt2
