# A loop and a parallel link, too.
Creator "by hand [sic]"
graph
[
  node [ id 0 label "K&#246;ln" Longitude 6.96 Latitude 50.94 ]
  node [ id 1 label "Bern" graphics [ x 1 y 2 Line [ a 1 ] ] ]
  node [ id 2 label "Genf" ]
  edge [ source 1 target 2 id "e1" ]
  edge [ source 2 target 1 weight 7 ]
  edge [ source 2 target 3 ]
  edge [ source 3 target 3 ]
  edge [ source 3 target 0 weight 2 ]
  edge [ source 0 target 1 weight 4.5 ]
  node [ id 3 label "Oslo" ]
]
