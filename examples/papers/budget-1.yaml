# Cache budget, figure 1: one running network follows changes in budget and in demand.
# utilcache plan -f budget-1.yaml
#
# These points hold for figure 2 as well:
# - The catalogue and the requests are those of the paper's Table I. The budget is its M less C,
#   because M includes the original of each content.
# - Link costs are whole numbers from 1 to 100, in place of weights from 0.01 to 1. Routes have the fewest hops.
# - Our step sizes and rounding differ, as internal/experiment/plan/budget/node.go explains.
#
# Here a random graph of 68 nodes stands in for the paper's dtelekom. As there, the budget falls by one
# slot a node. But the demand changes in skew, where the paper changes its rates, and we draw only
# the end of each stage.
topology: erdos-renyi:68,0.12,consumers=20,producers=68
contents: 100
requests: 1000
zipf: [0.8, 1.2]
budget: [204, 136]
follow: true
policy: budget
counted: true
free-ends: true
link-costs: 1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31,32,33,34,35,36,37,38,39,40,41,42,43,44,45,46,47,48,49,50,51,52,53,54,55,56,57,58,59,60,61,62,63,64,65,66,67,68,69,70,71,72,73,74,75,76,77,78,79,80,81,82,83,84,85,86,87,88,89,90,91,92,93,94,95,96,97,98,99,100
