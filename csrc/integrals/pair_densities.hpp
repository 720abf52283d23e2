// The matrix of interactions between real AO pair densities, by diagonal and by columns.
//
// A Cholesky decomposition asks for a few densities of a shell pair at a time, where a library of
// shell quartets would compute them all. Eight shell pairs of equal angular momenta form a tile.
#pragma once

#include <algorithm>
#include <array>
#include <map>
#include <vector>

#include "integrals/pair_expansion.hpp"
#include "parallel.hpp"

namespace icipt2 {

// The density of functions ma and mb of shells a and b; see pair_expansion.hpp.
struct DensityName {
  int a, b, ma, mb, product, unit;
};

// A symmetry operation: the sign that it gives to each coordinate.
using Flip = std::array<int, 3>;

class PairDensities {
 public:
  // Densities of one shell pair must be consecutive, and pairs of equal l should be.
  PairDensities(const std::vector<Shell>& shells,
                const std::vector<std::vector<Harmonic>>& harmonics,
                const std::vector<DensityName>& names, double small_scale, bool transverse,
                const Team& team)
      : cube_(4 * static_cast<int>(harmonics.size())), places_(names.size()) {
    std::vector<std::vector<std::size_t>> starts;  // of each tile's pairs, then of the next tile
    for (std::size_t k = 0; k < names.size(); ++k) {
      const DensityName &name = names[k], &last = names[k ? k - 1 : 0];
      if (k && name.a == last.a && name.b == last.b) continue;
      if (k) starts.back().push_back(k);
      if (!k || starts.back().size() > kLanes || shells[name.a].l != shells[last.a].l ||
          shells[name.b].l != shells[last.b].l) {
        starts.push_back({k});
      }
    }
    if (!names.empty()) starts.back().push_back(names.size());
    tiles_.resize(starts.size());
    parallel_for(team, tiles_.size(), [&](std::size_t index, int) {
      build_tile(
          index, starts[index], names,
          [&](const DensityName& name, PairExpansion& pair) {
            const Shell &a = shells[name.a], &b = shells[name.b];
            const int smalls = name.product == kSmallCharge ? 2 : name.product == kCurrent;
            return pair.expand(Product(name.product), name.unit, harmonics[a.l][name.ma],
                               harmonics[b.l][name.mb],
                               a.norm * b.norm * std::pow(small_scale, smalls), transverse);
          },
          shells);
    });
  }

  std::size_t size() const { return places_.size(); }

  std::size_t bytes() const {
    std::size_t total = places_.size() * sizeof(Place);
    for (const Tile& tile : tiles_)
      total += tile.coefficients.size() * (sizeof(Lanes) + sizeof(int));
    return total;
  }

  // out[kernel][k] = that kernel's share of the interaction of density k with its own image.
  void diagonal(const Flip& flip, double* out, const Team& team) const {
    const Boys& table = boys();
    std::vector<Workspace> work(team.threads);
    parallel_for(team, tiles_.size(), [&](std::size_t index, int thread) {
      work[thread].prepare(cube_, tiles_[index]);
      tile_diagonal(tiles_[index], flip, table, work[thread], out);
    });
  }

  // out[i][rows[k]] += (density k | sum_g weights[g] flips[g] density kets[i]) if rows[k] >= 0.
  void columns(const std::vector<int>& kets, const std::vector<Flip>& flips,
               const std::vector<double>& weights, const std::vector<int>& rows, double* out,
               std::size_t stride, const Team& team) const {
    const Boys& table = boys();
    const std::vector<Source> sources = images(kets, flips, weights);
    std::vector<Workspace> work(team.threads);
    parallel_for(team, tiles_.size(), [&](std::size_t index, int thread) {
      const Tile& tile = tiles_[tiles_.size() - 1 - index];  // high l, the costliest, first
      work[thread].prepare(cube_, tile);
      const Wanted wanted = select(tile, rows);
      if (wanted.densities.empty()) return;
      tile_columns(tile, wanted, sources, table, work[thread], out, stride);
    });
  }

 private:
  using Orders = std::array<int, kKernels>;  // the highest for each kernel; -1 if it is absent

  struct Hermite {
    int channel, cell;
    std::array<int, 3> orders;

    int order() const { return orders[0] + orders[1] + orders[2]; }

    // Its sign in the image under `flip`, and as a ket, whose centre is the other one.
    double ket_sign(const Flip& flip) const {
      double sign = channel < 3 ? flip[channel] : 1;
      for (int axis = 0; axis < 3; ++axis) sign *= orders[axis] & 1 ? -flip[axis] : 1;
      return sign;
    }
  };

  struct Density {
    std::array<int, kLanes> number;  // -1 in lanes that lack it
    int begin, end;                  // its terms
  };

  struct Tile {
    GaussianLanes gaussians;
    Orders orders{-1, -1};
    std::vector<Hermite> hermites;
    std::vector<Density> densities;
    std::vector<int> term_hermites;
    std::vector<Lanes> coefficients;
  };

  struct Place {
    int tile, lane, density;
  };

  // The parts of several kets that sit on one Gaussian.
  struct Source {
    struct Ket {
      int column;
      std::array<std::vector<std::pair<int, double>>, kChannels> terms;  // cell, coefficient
    };
    GaussianLanes gaussians;
    Orders orders{-1, -1};
    std::vector<Ket> kets;
  };

  // A tile's share of the rows asked for; each channel's Hermite list is padded to fours.
  struct Wanted {
    std::vector<Density> densities;
    std::array<std::vector<int>, kChannels> hermites;
  };

  struct Workspace {
    std::array<std::vector<Lanes>, kKernels> cubes;
    std::vector<Lanes> potential;

    void prepare(const HermiteCube& cube, const Tile& tile) {
      for (int k = 0; k < kKernels; ++k) {
        if (tile.orders[k] >= 0) cubes[k].resize(cube.size());
      }
      potential.resize(tile.hermites.size());
    }
  };

  static const Boys& boys() {
    static const Boys table;
    return table;
  }

  static void raise(Orders& orders, const Hermite& hermite) {
    int& order = orders[kernel_of(hermite.channel)];
    order = std::max(order, hermite.order());
  }

  template <class Expand>
  void build_tile(int index, const std::vector<std::size_t>& starts,
                  const std::vector<DensityName>& names, Expand&& expand,
                  const std::vector<Shell>& shells) {
    struct Draft {
      std::array<int, kLanes> number{-1, -1, -1, -1, -1, -1, -1, -1};
      std::map<int, Lanes> terms;
    };
    Tile& tile = tiles_[index];
    std::map<std::array<int, 4>, Draft> drafts;
    std::vector<int> known(kChannels * cube_.size(), -1);
    for (int lane = 0; lane + 1 < int(starts.size()); ++lane) {
      PairExpansion pair(shells[names[starts[lane]].a], shells[names[starts[lane]].b]);
      for (int rest = lane; rest < kLanes; ++rest) {
        tile.gaussians.exponent[rest] = pair.exponent;
        for (int axis = 0; axis < 3; ++axis) tile.gaussians.centre[axis][rest] = pair.centre[axis];
      }
      for (std::size_t k = starts[lane]; k < starts[lane + 1]; ++k) {
        const DensityName& name = names[k];
        Draft& draft = drafts[{name.product, name.unit, name.ma, name.mb}];
        draft.number[lane] = k;
        for (const auto& [channel, orders, coefficient] : expand(name, pair)) {
          int& hermite = known[channel * cube_.size() + cube_.cell(orders)];
          if (hermite < 0) {
            hermite = tile.hermites.size();
            tile.hermites.push_back({channel, cube_.cell(orders), orders});
            raise(tile.orders, tile.hermites.back());
          }
          draft.terms[hermite][lane] = coefficient;
        }
      }
    }
    for (const auto& [key, draft] : drafts) {
      const int begin = tile.coefficients.size();
      for (const auto& [hermite, coefficient] : draft.terms) {
        tile.term_hermites.push_back(hermite);
        tile.coefficients.push_back(coefficient);
      }
      for (int lane = 0; lane < kLanes; ++lane) {
        if (draft.number[lane] < 0) continue;
        places_[draft.number[lane]] = {index, lane, int(tile.densities.size())};
      }
      tile.densities.push_back({draft.number, begin, int(tile.coefficients.size())});
    }
    tile.coefficients.shrink_to_fit();
  }

  // Images that fall on one centre are summed, so a density on a symmetry element costs no more.
  std::vector<Source> images(const std::vector<int>& kets, const std::vector<Flip>& flips,
                             const std::vector<double>& weights) const {
    std::map<std::pair<double, Point>, Source> found;
    for (int column = 0; column < int(kets.size()); ++column) {
      const auto [index, lane, number] = places_[kets[column]];
      const Tile& tile = tiles_[index];
      std::map<Point, std::vector<int>> operations;
      for (int g = 0; g < int(flips.size()); ++g) {
        Point centre;
        for (int x = 0; x < 3; ++x) centre[x] = flips[g][x] * tile.gaussians.centre[x][lane];
        operations[centre].push_back(g);
      }
      for (const auto& [centre, members] : operations) {
        Source& source = found[{tile.gaussians.exponent[lane], centre}];
        for (int k = 0; k < kLanes; ++k) {
          source.gaussians.exponent[k] = tile.gaussians.exponent[lane];
          for (int axis = 0; axis < 3; ++axis) source.gaussians.centre[axis][k] = centre[axis];
        }
        source.kets.push_back({column, {}});
        for (int k = tile.densities[number].begin; k < tile.densities[number].end; ++k) {
          const Hermite& hermite = tile.hermites[tile.term_hermites[k]];
          double weight = 0;
          for (const int g : members) weight += weights[g] * hermite.ket_sign(flips[g]);
          const double coefficient = weight * tile.coefficients[k][lane];
          if (coefficient == 0) continue;
          source.kets.back().terms[hermite.channel].push_back({hermite.cell, coefficient});
          raise(source.orders, hermite);
        }
      }
    }
    std::vector<Source> sources;
    for (auto& item : found) sources.push_back(std::move(item.second));
    return sources;
  }

  static Wanted select(const Tile& tile, const std::vector<int>& rows) {
    Wanted wanted;
    std::vector<bool> used(tile.hermites.size());
    for (Density density : tile.densities) {
      for (int& number : density.number) number = number < 0 ? -1 : rows[number];
      if (*std::max_element(density.number.begin(), density.number.end()) < 0) continue;
      wanted.densities.push_back(density);
      for (int k = density.begin; k < density.end; ++k) used[tile.term_hermites[k]] = true;
    }
    for (int k = 0; k < int(used.size()); ++k) {
      if (used[k]) wanted.hermites[tile.hermites[k].channel].push_back(k);
    }
    for (auto& list : wanted.hermites) {
      while (list.size() % 4) list.push_back(list.back());
    }
    return wanted;
  }

  void fill_cubes(const Tile& bra, const GaussianLanes& ket, const Orders& orders,
                  const Boys& table, Workspace& work) const {
    for (int k = 0; k < kKernels; ++k) {
      if (bra.orders[k] < 0 || orders[k] < 0) continue;
      cube_.fill(Kernel(k), bra.orders[k] + orders[k], bra.gaussians, ket, table,
                 work.cubes[k].data());
    }
  }

  ICIPT2_VECTORISED void tile_diagonal(const Tile& tile, const Flip& flip, const Boys& table,
                                       Workspace& work, double* out) const {
    GaussianLanes image = tile.gaussians;
    for (int axis = 0; axis < 3; ++axis) image.centre[axis] = flip[axis] * image.centre[axis];
    fill_cubes(tile, image, tile.orders, table, work);
    for (const Density& density : tile.densities) {
      Lanes sums[kKernels] = {};
      for (int j = density.begin; j < density.end; ++j) {
        const Hermite& ket = tile.hermites[tile.term_hermites[j]];
        const Lanes* cube = work.cubes[kernel_of(ket.channel)].data() + ket.cell;
        Lanes sum{};
        for (int i = density.begin; i < density.end; ++i) {
          const Hermite& bra = tile.hermites[tile.term_hermites[i]];
          if (bra.channel == ket.channel) sum += tile.coefficients[i] * cube[bra.cell];
        }
        sums[kernel_of(ket.channel)] += ket.ket_sign(flip) * (tile.coefficients[j] * sum);
      }
      for (int lane = 0; lane < kLanes; ++lane) {
        if (density.number[lane] < 0) continue;
        for (int k = 0; k < kKernels; ++k) out[k * size() + density.number[lane]] = sums[k][lane];
      }
    }
  }

  // Each ket's potential on the tile's Hermite Gaussians, four at a time, then on its densities.
  ICIPT2_VECTORISED void tile_columns(const Tile& tile, const Wanted& wanted,
                                      const std::vector<Source>& sources, const Boys& table,
                                      Workspace& work, double* out, std::size_t stride) const {
    Lanes* potential = work.potential.data();
    for (const Source& source : sources) {
      fill_cubes(tile, source.gaussians, source.orders, table, work);
      for (const auto& ket : source.kets) {
        for (int channel = 0; channel < kChannels; ++channel) {
          const std::vector<int>& list = wanted.hermites[channel];
          for (std::size_t first = 0; first < list.size(); first += 4) {
            const Lanes* cubes[4];
            Lanes sums[4] = {};
            for (int k = 0; k < 4; ++k) {
              cubes[k] = &work.cubes[kernel_of(channel)][tile.hermites[list[first + k]].cell];
            }
            for (const auto& [cell, coefficient] : ket.terms[channel]) {
              for (int k = 0; k < 4; ++k) sums[k] += coefficient * cubes[k][cell];
            }
            for (int k = 0; k < 4; ++k) potential[list[first + k]] = sums[k];
          }
        }
        double* column = out + ket.column * stride;
        for (const Density& density : wanted.densities) {
          Lanes sum{};
          for (int k = density.begin; k < density.end; ++k) {
            sum += tile.coefficients[k] * potential[tile.term_hermites[k]];
          }
          for (int lane = 0; lane < kLanes; ++lane) {
            if (density.number[lane] >= 0) column[density.number[lane]] += sum[lane];
          }
        }
      }
    }
  }

  HermiteCube cube_;
  std::vector<Place> places_;
  std::vector<Tile> tiles_;
};

}  // namespace icipt2
