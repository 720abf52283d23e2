// The starting space: the determinants of a block with the lowest diagonal elements.
#pragma once

#include <map>
#include <unordered_set>
#include <vector>

#include "hamiltonian/hamiltonian.hpp"

namespace icipt2 {

// Best-first search from a seed over single and double excitations that keep its label. Returns
// the `count` lowest determinants met, after the neighbours of the `depth` lowest have been seen.
// Those with more than `most_open` open shells are passed over.
template <class T>
std::vector<Word> lowest_determinants(const Team& team, const Hamiltonian<T>& h, const Word* seed,
                                      int nword, std::size_t count, std::size_t depth,
                                      int most_open) {
  struct Found {
    std::vector<Word> bits;
    bool expanded;
  };
  std::multimap<double, Found> best{{h.diagonal(seed, nword), {{seed, seed + nword}, false}}};
  std::unordered_set<Key> seen{key_of(seed, nword)};
  const auto ceiling = [&] { return best.size() < count ? HUGE_VAL : best.rbegin()->first; };
  const int n = h.nspinor();
  std::vector<double> energies(n + 1), remaining(n);
  SpinorList occupied, low;

  while (true) {
    poll(team);
    auto next = best.begin();
    std::size_t rank = 0;
    while (next != best.end() && next->second.expanded) ++next, ++rank;
    if (next == best.end() || (rank >= depth && best.size() == count)) break;
    next->second.expanded = true;
    const double energy = next->first;
    const std::vector<Word> bits = next->second.bits;
    const Key key = key_of(bits.data(), nword);
    const auto offer = [&](double value, std::initializer_list<int> changed) {
      if (value >= ceiling()) return;
      BitString excited = copy_bits(bits.data(), nword);
      Key excited_key = key;
      for (const int p : changed) flip_bit(excited.data(), p), excited_key ^= kSpinorKeys[p];
      if (count_open(excited.data(), nword) > most_open || !seen.insert(excited_key).second) return;
      best.emplace(value, Found{{excited.data(), excited.data() + nword}, false});
      if (best.size() > count) best.erase(std::prev(best.end()));
    };

    h.spinor_energies(bits.data(), nword, energies.data());
    const int nelec = list_occupied(bits.data(), nword, occupied.data());
    for (int y = nelec; y--;) {
      const int j = occupied[y];
      for (const int a : h.like(j)) {
        if (test_bit(bits.data(), a)) continue;
        offer(energy - energies[j] + energies[a] - h.repulsion(j)[a], {j, a});
      }
      for (int x = y; x--;) {
        const int i = occupied[x];
        const double residue = energy - energies[i] - energies[j] + h.repulsion(i)[j];
        for (int a = 0; a < n; ++a) {
          const double gain = energies[a] - h.repulsion(i)[a] - h.repulsion(j)[a];
          remaining[a] = test_bit(bits.data(), a) ? HUGE_VAL : gain;
        }
        const double cheapest = *std::min_element(remaining.begin(), remaining.end());
        const double most = ceiling() - residue - cheapest;
        int nlow = 0;
        for (int a = 0; a < n; ++a) low[nlow] = a, nlow += remaining[a] < most;
        const int label = h.two().geminal(i, j).label;
        for (const Spinor* b = low.data(); b < low.data() + nlow; ++b) {
          for (const Spinor* a = low.data(); a < b; ++a) {
            if (h.two().geminal(*b, *a).label != label) continue;
            offer(residue + remaining[*a] + remaining[*b] + h.repulsion(*b)[*a], {i, j, *a, *b});
          }
        }
      }
    }
  }
  std::vector<Word> found;
  for (const auto& entry : best)
    found.insert(found.end(), entry.second.bits.begin(), entry.second.bits.end());
  return found;
}

}  // namespace icipt2
