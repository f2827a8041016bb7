#include "plan/maps.hpp"

namespace umc::plan {
namespace {

// An entry with this share of the widest spread costs a sixteenth of that one's work. One that a
// few paths carry has less, so its error bar need not rest on those few.
constexpr double kLeastSpread = 1.0 / 4;

// Returns the output with the largest of some number in each map.
template <class Size>
std::map<double, Index> leaders(const Facts& facts, Size size) {
    std::map<double, Index> found;
    for (Index k = 0; k < facts.outputs; ++k) {
        Index& leader = found.try_emplace(facts.maps[k], k).first->second;
        if (size(k) > size(leader)) leader = k;
    }
    return found;
}

}  // namespace

PerOutput map_sizes(const Facts& facts, const Numbers& estimate) {
    if (!facts.maps.any()) return {};
    const auto size = [&](Index k) { return std::abs(estimate[k]); };
    const std::map<double, Index> largest = leaders(facts, size);
    return {each(facts.outputs,
                 [&](Index k) { return facts.maps.has(k) ? size(largest.at(facts.maps[k])) : 0; })};
}

void level_up_maps(const Facts& facts, MomentTable& table) {
    if (!facts.maps.any()) return;
    MomentTable raised;
    for (auto [level, row] : table.rows()) {
        const auto widest = leaders(facts, [&own = row](Index k) { return own[k].m2; });
        for (Index k = 0; k < row.size(); ++k) {
            const Moments least = row[widest.at(facts.maps[k])].scaled(kLeastSpread);
            if (facts.maps.has(k) && !facts.constant.has(k) && row[k].m2 < least.m2)
                row[k].m2 = least.m2, row[k].m3 = 0, row[k].m4 = least.m4;
        }
        raised.add(level, row);
    }
    table = std::move(raised);
}

}  // namespace umc::plan
