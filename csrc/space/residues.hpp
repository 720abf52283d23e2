// The connections inside a space. Two determinants are coupled by a k-electron operator only if
// they leave the same residue when k electrons are taken out, so grouping by residue finds every
// coupled pair, and no other, without a search.
#pragma once

#include <cmath>
#include <vector>

#include "buffer.hpp"
#include "space/space.hpp"

namespace icipt2 {

// |determinant> = p+ q+ |residue>, the order of p and q giving the sign. For one electron it is
// p+ |residue> times (-1)^q.
struct Member {
  std::uint32_t determinant;
  Spinor p, q;
};

struct Family {
  std::uint32_t size : 31;
  std::uint32_t halved : 1;  // the residue is its own Kramers partner, in a mirrored search
};

// Families of determinants with one residue each; `members` lists them one after another.
struct Shard {
  std::vector<Family> families;
  std::vector<Member> members;
  std::size_t couplings = 0;

  std::size_t bytes() const {
    return families.size() * sizeof(Family) + members.size() * sizeof(Member);
  }
};

struct ResidueSettings {
  int removed = 2;
  bool mirrored = false;  // keep one residue of each Kramers couple
  unsigned smallest = 2;  // the smallest family kept
  double memory = 1e9;    // bytes of working space
};

// Finds the families of this rank, in passes that each fit the working space.
class ResidueSearch {
 public:
  ResidueSearch(const Team& team, const Determinants& space, const ResidueSettings& settings)
      : space_(space), settings_(settings), nelec_(count_electrons(space)) {
    const double each = settings.removed == 1 ? nelec_ : 0.5 * nelec_ * (nelec_ - 1);
    const double records = each * space.size / (settings.mirrored ? 2 : 1) / team.ranks;
    // Up to eight passes cost little time and save most of the working space.
    const double bytes = records * sizeof(Record);
    const double allowed = std::max(std::min(settings.memory, std::max(bytes / 8, 48e6)), 4e6);
    passes_ = static_cast<std::size_t>(bytes / allowed) + 1;
    const double fewest = std::min(8.0 * team.threads, records / 2000 + 1);
    shards_ =
        static_cast<std::size_t>(std::clamp(records / passes_ / 16000, fewest, 2048 + fewest));
  }

  std::size_t passes() const { return passes_; }
  std::size_t shards_per_pass() const { return shards_; }

  // Calls visit(index within the pass, Shard&&, thread) for each shard of a pass.
  template <class Visit>
  void run(const Team& team, std::size_t pass, Visit&& visit) const {
    const std::size_t first = (team.rank * passes_ + pass) * shards_;
    const std::size_t total = team.ranks * passes_ * shards_;
    const std::size_t chunk = std::max<std::size_t>(256, space_.size / (16 * team.threads));
    const std::size_t chunks = chunk_count(space_.size, chunk), stride = shards_ + 16;
    // Records of other passes go to a spare shard, which keeps the loop free of branches.
    const auto shard_of = [&](Key key, bool kept) {
      const std::size_t shard = (((key >> 32) * total) >> 32) - first;
      return kept & (shard < shards_) ? shard : shards_;
    };

    std::vector<std::size_t> cursors(chunks * stride), starts(shards_ + 1);
    parallel_ranges(team, space_.size, chunk, [&](std::size_t begin, std::size_t end, int) {
      std::size_t* count = &cursors[begin / chunk * stride];
      for_each_residue(begin, end,
                       [&](const Record& r, bool kept) { ++count[shard_of(r.key, kept)]; });
    });
    for (std::size_t shard = 0, used = 0; shard < shards_; starts[++shard] = used) {
      for (std::size_t c = 0; c < chunks; ++c)
        used += std::exchange(cursors[c * stride + shard], used);
    }
    const Buffer<Record> records(starts.back() + 8 * (chunks + 1));
    parallel_ranges(team, space_.size, chunk, [&](std::size_t begin, std::size_t end, int) {
      std::size_t* cursor = &cursors[begin / chunk * stride];
      cursor[shards_] = starts.back() + 8 * (begin / chunk + 1);
      for_each_residue(begin, end, [&](const Record& record, bool kept) {
        const std::size_t shard = shard_of(record.key, kept);
        records[cursor[shard]] = record;
        cursor[shard] += shard < shards_;
      });
    });
    parallel_for(team, shards_, [&](std::size_t shard, int thread) {
      visit(shard, group(&records[starts[shard]], starts[shard + 1] - starts[shard]), thread);
    });
  }

 private:
  struct Record {
    Key key;  // of the residue; the lowest bit is Family::halved
    Member member;
  };

  template <class Visit>
  void for_each_residue(std::size_t begin, std::size_t end, Visit&& visit) const {
    SpinorList occupied;
    Key own[kMaxSpinors], mirror[kMaxSpinors];
    const bool mirrored = settings_.mirrored;
    for (auto k = begin; k < end; ++k) {
      const int nelec = list_occupied(space_[k], space_.nword, occupied.data());
      Key own_all = 0, mirror_all = 0;
      for (int x = 0; x < nelec; ++x) {
        own_all ^= own[x] = kSpinorKeys[occupied[x]];
        mirror_all ^= mirror[x] = kSpinorKeys[occupied[x] ^ 1];
      }
      const auto emit = [&](Key key, Key partner, Spinor p, Spinor q) {
        const Key marked = (key & ~Key{1}) | (mirrored & (key == partner));
        // The low halves decide, as the high half chooses the shard.
        const bool leads = (key << 32 | key >> 32) <= (partner << 32 | partner >> 32);
        visit(Record{marked, {static_cast<std::uint32_t>(k), p, q}}, !mirrored | leads);
      };
      for (int y = 0; y < nelec; ++y) {
        const Key key = own_all ^ own[y], partner = mirror_all ^ mirror[y];
        if (settings_.removed == 1) {
          emit(key, partner, occupied[y], y & 1);
          continue;
        }
        for (int x = 0; x < y; ++x) {
          const bool even = (x + y) & 1;
          emit(key ^ own[x], partner ^ mirror[x], occupied[even ? x : y], occupied[even ? y : x]);
        }
      }
    }
  }

  bool same_residue(const Member& a, const Member& b) const {
    const Word *left = space_[a.determinant], *right = space_[b.determinant];
    const Word two = settings_.removed == 2;
    Word difference = 0;
    for (int w = 0; w < space_.nword; ++w) {
      const auto bit = [w](Spinor p) { return Word(p / 64 == w) << (p % 64); };
      difference |= left[w] ^ right[w] ^ bit(a.p) ^ bit(b.p) ^ (two * (bit(a.q) ^ bit(b.q)));
    }
    return !difference;
  }

  Shard group(const Record* records, std::size_t count) const {
    std::size_t mask = 63;
    while (mask < 3 * count) mask = 2 * mask + 1;
    // A family is known by its first record.
    std::vector<std::uint32_t> slots(mask + 1), head(count), sizes(count);
    for (std::uint32_t r = 0; r < count; ++r) {
      std::size_t place = (records[r].key >> 1) & mask;
      for (; slots[place]; place = (place + 1) & mask) {
        const Record& other = records[slots[place] - 1];
        if (other.key == records[r].key && same_residue(other.member, records[r].member)) break;
      }
      if (!slots[place]) slots[place] = r + 1;
      ++sizes[head[r] = slots[place] - 1];
    }
    // Families of one size are made neighbours, so that the loops over them are predicted.
    constexpr std::uint32_t kLargest = 32;
    std::vector<std::uint32_t> by_size[kLargest + 1];
    for (std::uint32_t r = 0; r < count; ++r) {
      if (sizes[r] >= settings_.smallest) by_size[std::min(sizes[r], kLargest)].push_back(r);
    }
    Shard shard;
    std::uint32_t used = 0;
    std::vector<std::uint32_t>& cursor = slots;
    std::fill_n(cursor.begin(), count, ~0u);
    for (const auto& heads : by_size) {
      for (const auto r : heads) {
        shard.families.push_back({sizes[r], static_cast<std::uint32_t>(records[r].key & 1)});
        shard.couplings += std::size_t{sizes[r]} * (sizes[r] - 1) / 2;
        cursor[r] = std::exchange(used, used + sizes[r]);
      }
    }
    shard.families.shrink_to_fit();
    shard.members.resize(used + 1);
    for (std::uint32_t r = 0; r < count; ++r) {
      std::uint32_t& next = cursor[head[r]];
      shard.members[std::min(next, used)] = records[r].member;
      next += next < used;
    }
    shard.members.pop_back();
    return shard;
  }

  Determinants space_;
  ResidueSettings settings_;
  int nelec_;
  std::size_t passes_, shards_;
};

}  // namespace icipt2
